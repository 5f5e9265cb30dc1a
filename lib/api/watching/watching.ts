import type { Clock } from '../../base/clock.ts'
import type { Position, Range } from '../../base/data.ts'
import type { Call, DataPlane } from '../../routing/data-plane.ts'
import { Cursors } from '../cursor.ts'
import type { Listener } from './listener.ts'
import { SharedCall } from './shared-call.ts'
import { SharedFeed } from './shared-feed.ts'

/** What the watchers of an open handle share, so that the data plane's work does not grow with their number. */
export class Watching {
  readonly #data: DataPlane
  readonly #clock: Clock
  readonly #queueBytes: number
  readonly #positions: SharedCall<Position[]>
  readonly #identity: SharedCall<Cursors>
  #cursors: Cursors | undefined
  #feed: SharedFeed | undefined

  constructor(data: DataPlane, clock: Clock, queueBytes: number) {
    this.#queueBytes = queueBytes
    this.#data = data
    this.#clock = clock
    this.#positions = new SharedCall(clock, async (call) => data.positions(call))
    this.#identity = new SharedCall(clock, async (call) => {
      this.#cursors = new Cursors(await data.identity(call))
      return this.#cursors
    })
  }

  cursors(call: Call): Cursors | Promise<Cursors> {
    return this.#cursors ?? this.#identity.ask(call)
  }

  positions(call: Call): Promise<readonly Position[]> {
    return this.#positions.ask(call)
  }

  /** Follows `range` after `from`, which has a position for each part. The caller closes the listener. */
  listen(range: Range, from: readonly Position[]): Listener {
    if (!this.#feed || this.#feed.ended) this.#feed = new SharedFeed(this.#data, this.#clock, this.#queueBytes)
    return this.#feed.listen(range, from)
  }
}
