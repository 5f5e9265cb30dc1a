import type { Cancel, Clock } from '../../base/clock.ts'
import type { Position } from '../../base/data.ts'
import type { Call, DataPlane } from '../../routing/data-plane.ts'
import { Cursors } from '../cursor.ts'

/** Watchers share a round only if their deadlines are about this close. The round has the last of them. */
const DEADLINE_STEP_MS = 100

export interface Start {
  cursors: Cursors
  /** Empty without a vote. */
  positions: readonly Position[]
}

export type OnStart = (start: Start | undefined, error?: unknown) => void

interface Round {
  deadline: number
  waiters: Set<OnStart>
  controller: AbortController
}

/** Finds one start for all watchers that ask in one turn. It begins after the last has asked, so it is fresh for each. */
export class StartRounds {
  readonly #data: Pick<DataPlane, 'identity' | 'positions'>
  readonly #clock: Clock
  readonly #votes: boolean
  readonly #gathering = new Map<number, Round>()
  #cursors: Cursors | undefined

  constructor(data: Pick<DataPlane, 'identity' | 'positions'>, clock: Clock, votes: boolean) {
    this.#data = data
    this.#clock = clock
    this.#votes = votes
  }

  ask(deadline: number, onStart: OnStart): Cancel {
    const step = Math.floor(deadline / DEADLINE_STEP_MS)
    const round = this.#gathering.get(step) ?? this.#gather(step)
    round.deadline = Math.max(round.deadline, deadline)
    round.waiters.add(onStart)
    return () => {
      if (round.waiters.delete(onStart) && round.waiters.size === 0 && this.#gathering.get(step) !== round) {
        round.controller.abort()
      }
    }
  }

  #gather(step: number): Round {
    const round: Round = { deadline: -Infinity, waiters: new Set(), controller: new AbortController() }
    const end: OnStart = (start, error) => {
      const waiters = [...round.waiters]
      round.waiters.clear()
      for (const onStart of waiters) onStart(start, error)
    }
    this.#gathering.set(step, round)
    this.#clock.soon(() => {
      this.#gathering.delete(step)
      if (round.waiters.size === 0) return
      this.#find({ deadline: round.deadline, signal: round.controller.signal }).then(end, (error) =>
        end(undefined, error),
      )
    })
    return round
  }

  async #find(call: Call): Promise<Start> {
    const data = this.#data
    const [cursors, positions] = await Promise.all([
      this.#cursors ?? data.identity(call).then((identity) => new Cursors(identity)),
      this.#votes ? data.positions(call) : [],
    ])
    this.#cursors = cursors
    return { cursors, positions }
  }
}
