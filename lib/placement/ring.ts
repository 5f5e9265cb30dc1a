import type { Half, Member } from './map.ts'

/** The active neighbors of the unit at `position`, the standby of this half first. The ring skips closed units. */
export function ringNeighbors(units: readonly Member[], position: number, half: Half): Member[] {
  const rightward = [...units.slice(position + 1), ...units.slice(0, position)]
  const outward = (half === 'DCR' ? rightward : rightward.reverse()).filter((unit) => unit.state === 'active')
  // The standby is the first one on the half's own side, and the last one is the neighbor on the other side.
  return outward.filter((_, i) => i === 0 || i === outward.length - 1)
}
