import { invariant } from '../base/errors.ts'
import type { Half, Home, Member } from './map.ts'

/** Fewer copies than this do not survive the loss of one. */
export const MIN_COPIES = 3

/** One unit's parts. */
export type Share = Record<Half, number[]>

/** The units that have a place in the ring or grid, in order. One that is leaving has none. */
export function unitsOf(members: readonly Member[]): Member[] {
  return members.filter(({ role, state }) => role === 'unit' && state !== 'leaving')
}

export function shareOf(homes: readonly Home[], unit: number): Share {
  const share: Share = { DCL: [], DCR: [] }
  for (const [part, { owner, half }] of homes.entries()) if (owner === unit) share[half].push(part)
  return share
}

export function smallerHalf(share: Share): Half {
  return share.DCL.length <= share.DCR.length ? 'DCL' : 'DCR'
}

export function otherHalf(half: Half): Half {
  return half === 'DCL' ? 'DCR' : 'DCL'
}

function sizeOf(share: Share): number {
  return share.DCL.length + share.DCR.length
}

/** Even shares and even halves for these members' units, with as few parts as possible changing owner. */
export function rebalance(homes: readonly Home[], parts: number, members: readonly Member[]): Home[] {
  const units = unitsOf(members)
  invariant(units.length > 0, 'a map has a unit')
  // The remainder goes to those who have most already, so that they give up less.
  const shares = units
    .map(({ no }) => ({ owner: no, share: shareOf(homes, no) }))
    .sort((a, b) => sizeOf(b.share) - sizeOf(a.share))
    .map((unit, rank) => ({ ...unit, due: Math.floor(parts / units.length) + (rank < parts % units.length ? 1 : 0) }))

  for (const { share, due } of shares) while (sizeOf(share) > due) share[otherHalf(smallerHalf(share))].pop()
  const kept = new Set(shares.flatMap(({ share }) => [...share.DCL, ...share.DCR]))
  const free = Array.from({ length: parts }, (_, part) => part).filter((part) => !kept.has(part))

  const result = new Array<Home>(parts)
  for (const { owner, share, due } of shares) {
    for (const part of free.splice(0, due - sizeOf(share))) share[smallerHalf(share)].push(part)
    for (const part of share.DCL) result[part] = { owner, half: 'DCL' }
    for (const part of share.DCR) result[part] = { owner, half: 'DCR' }
  }
  return result
}
