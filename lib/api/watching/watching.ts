import type { Clock } from '../../base/clock.ts'
import type { Position, Range } from '../../base/data.ts'
import type { DataPlane } from '../../routing/data-plane.ts'
import type { Listener } from './listener.ts'
import { SharedFeed } from './shared-feed.ts'
import { StartRounds } from './start-rounds.ts'

/** What the watchers of an open handle share, so that the data plane's work does not grow with their number. */
export class Watching {
  readonly #data: DataPlane
  readonly #clock: Clock
  readonly #queueBytes: number
  #feed: SharedFeed | undefined
  /** For watchers that begin at the present, and for those that have their positions from elsewhere. */
  readonly startsByVote: StartRounds
  readonly startsWithoutVote: StartRounds

  constructor(data: DataPlane, clock: Clock, queueBytes: number) {
    this.#data = data
    this.#clock = clock
    this.#queueBytes = queueBytes
    this.startsByVote = new StartRounds(data, clock, true)
    this.startsWithoutVote = new StartRounds(data, clock, false)
  }

  /** Follows `range` after `from`, which has a position for each part. The caller closes the listener. */
  listen(range: Range, from: readonly Position[]): Listener {
    if (!this.#feed || this.#feed.closed) this.#feed = new SharedFeed(this.#data, this.#clock, this.#queueBytes)
    return this.#feed.listen(range, from)
  }
}
