import { bank } from './bank.js'
import { batches } from './batches.js'
import { clears } from './clears.js'
import { counters } from './counters.js'
import { ephemerals } from './ephemerals.js'
import { expiry } from './expiry.js'
import { flags } from './flags.js'
import { jobs } from './jobs.js'
import { leaders } from './leaders.js'
import { lists } from './lists.js'
import { liveMaps } from './live-maps.js'
import { locks } from './locks.js'
import { pairs } from './pairs.js'
import { positions } from './positions.js'
import { ranges } from './ranges.js'
import { registers } from './registers.js'
import { restored } from './restored.js'
import { sizes } from './sizes.js'
import { supervised } from './supervised.js'
import { topics } from './topics.js'
import { touches } from './touches.js'
import { watchers } from './watchers.js'

// A workload is made from the run and has
//   step(caller)     one operation, or a few in a row;
//   finish(caller)   last reads, on a healthy cluster;
//   check()          throws a Violation if its history is wrong.
export const WORKLOADS = {
  bank,
  batches,
  clears,
  counters,
  ephemerals,
  expiry,
  flags,
  leaders,
  jobs,
  lists,
  liveMaps,
  locks,
  pairs,
  positions,
  ranges,
  registers,
  restored,
  sizes,
  supervised,
  topics,
  touches,
  watchers,
}
