import { LARGE_BYTES } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import { commandBytes } from '../../protocol/commands.ts'
import type { Arrival } from './contention.ts'

/**
 * The writes that wait for room in a part's log. A small one is simply declined and comes again, but a large one would
 * cross its link again each time. So large ones wait here, and behind them the small ones, which would else get no turn.
 */
export class LogQueue<Write extends Arrival> {
  readonly #writes: Write[] = []
  bytes = 0

  get empty(): boolean {
    return this.#writes.length === 0
  }

  /** False if it is to be declined. `room` gives how many more bytes may wait. */
  add(write: Write, room: () => number): boolean {
    const bytes = commandBytes(write.message.command)
    if ((this.empty && bytes <= LARGE_BYTES) || bytes > room()) return false
    rare("a write waits for room in its part's log")
    this.#writes.push(write)
    this.bytes += bytes
    return true
  }

  *takeWhile(condition: () => boolean): Generator<Write> {
    for (let write = this.#writes[0]; write && condition(); write = this.#writes[0]) {
      this.#writes.shift()
      this.bytes -= commandBytes(write.message.command)
      yield write
    }
  }
}
