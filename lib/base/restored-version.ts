/** More entries than one part can have logged beyond the highest version that is known. */
const LEAP = 2 ** 40
/** More entries than one part can log in a millisecond. */
const VERSIONS_PER_MS = 1024
/** The year 2100. Above it there is room for a thousand restores, each of the one before. */
const MAX_CLOCK_VERSION = 2 ** 52 - 2 ** 48

/**
 * Where versions go on after an import or a forced recovery. Whatever the clock says, it is a leap above the highest
 * known, for the old cluster has written on. It moves with the clock, and so passes an earlier restore of the same data.
 */
export function versionAfterRestore(highestVersion: number, wall: number): number {
  const byClock = Math.min(Math.max(0, Math.floor(wall * VERSIONS_PER_MS)), MAX_CLOCK_VERSION)
  // Whole leaps, since the greater of the two numbers would be the same for every restore while the clock is behind.
  const leaps = 1 + Math.max(0, Math.ceil((highestVersion - byClock) / LEAP))
  return byClock + leaps * LEAP
}
