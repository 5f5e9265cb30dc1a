import { number, struct, type TypeOf } from '../base/schema.ts'

export const timestamp = struct({ epoch: number, index: number })

/** An entry's place in a part's log. Timestamps are ordered by epoch, then index. */
export type Timestamp = TypeOf<typeof timestamp>

export const BEGINNING: Timestamp = { epoch: 0, index: 0 }

/** An epoch is (counter, node) in one number, so no two nodes share one. */
const NODES = 2 ** 16

export function nextEpoch(after: number, node: number): number {
  return (Math.floor(after / NODES) + 1) * NODES + node
}

export function nodeOfEpoch(epoch: number): number {
  return epoch % NODES
}

export function isNewer(a: Timestamp, b: Timestamp): boolean {
  return a.epoch === b.epoch ? a.index > b.index : a.epoch > b.epoch
}

export function newest(a: Timestamp, b: Timestamp): Timestamp {
  return isNewer(b, a) ? b : a
}
