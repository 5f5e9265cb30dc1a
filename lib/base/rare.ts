/** How often this process has taken each rare branch. */
export const rareCounts = new Map<string, number>()

/** Marks a branch that tests could easily miss. A long run of the simulator fails if it never gets there. */
export function rare(branch: string): void {
  rareCounts.set(branch, (rareCounts.get(branch) ?? 0) + 1)
}
