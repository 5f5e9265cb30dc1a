import { Violation } from '../world.js'

/** No entry is dated, and no record is expired, later than the true time, but for the error of the clocks that count. */
export function requireTrueTime(world, part, index, { time, command }) {
  const latest = Math.max(time, ...(command.due?.map(({ expiresAt }) => expiresAt) ?? []))
  if (latest <= world.trueTime + world.ttlSlack) return
  world.fail(new Violation(`Entry ${index} of part ${part} goes by a time ${latest - world.trueTime} ms in the future`))
}
