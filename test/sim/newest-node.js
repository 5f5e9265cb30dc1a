import { delimiter } from 'node:path'

/** A simulation is the same run on any Node, and the later ones take a third less time over it. */
export const NEWEST_NODE = process.env.RING_TEST_NODES?.split(delimiter).at(-1) || process.execPath
