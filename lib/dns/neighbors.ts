export interface Cell {
  row: number
  column: number
}

/** As rows and columns: right, left, down, up. The paper's example takes the one on the right. */
const STEPS = ['0 1', '0 -1', '1 0', '-1 0']

/** The other cells within `reach` steps, nearest first. */
export function gridOrder<T extends Cell>(from: Cell, cells: T[], reach: number): T[] {
  return cells
    .map((cell) => {
      const [down, right] = [cell.row - from.row, cell.column - from.column]
      return { cell, distance: Math.abs(down) + Math.abs(right), step: STEPS.indexOf(`${down} ${right}`) }
    })
    .filter(({ distance }) => distance > 0 && distance <= reach)
    .sort((a, b) => a.distance - b.distance || a.step - b.step)
    .map(({ cell }) => cell)
}

/** The others: right, left, and so on outward. */
export function ringOrder<T>(position: number, ring: T[]): T[] {
  const rightward = [...ring.slice(position + 1), ...ring.slice(0, position)]
  return rightward.flatMap((_, turn) => rightward.at(turn % 2 === 0 ? turn / 2 : -(turn + 1) / 2) ?? [])
}
