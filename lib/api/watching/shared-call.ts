import { onAbort } from '../../base/abort.ts'
import { ignore } from '../../base/async.ts'
import type { Clock } from '../../base/clock.ts'
import type { Call } from '../../routing/data-plane.ts'
import { abortedError } from '../errors.ts'

/** Callers share a round only if their deadlines are about this close. The round has the last of them. */
const DEADLINE_STEP_MS = 100

interface Round<T> {
  deadline: number
  callers: number
  controller: AbortController
  result: Promise<T>
}

/** Makes one call for all who ask in one turn. It begins after the last has asked, so its result is fresh for each. */
export class SharedCall<T> {
  readonly #clock: Clock
  readonly #run: (call: Call) => Promise<T>
  readonly #gathering = new Map<number, Round<T>>()

  constructor(clock: Clock, run: (call: Call) => Promise<T>) {
    this.#clock = clock
    this.#run = run
  }

  ask({ deadline, signal }: Call): Promise<T> {
    const step = Math.floor(deadline / DEADLINE_STEP_MS)
    const round = this.#gathering.get(step) ?? this.#gather(step)
    round.deadline = Math.max(round.deadline, deadline)
    round.callers++
    return new Promise((resolve, reject) => {
      const leave = (aborted: AbortSignal) => {
        reject(abortedError(aborted))
        if (--round.callers > 0) return
        if (this.#gathering.get(step) === round) this.#gathering.delete(step)
        round.controller.abort()
      }
      const cancel = signal ? onAbort(signal, () => leave(signal)) : ignore
      round.result.then(resolve, reject).then(cancel)
    })
  }

  #gather(step: number): Round<T> {
    const controller = new AbortController()
    const { signal } = controller
    const result = new Promise<T>((resolve, reject) => {
      this.#clock.soon(() => {
        if (signal.aborted) return reject(abortedError(signal))
        this.#gathering.delete(step)
        resolve(this.#run({ deadline: round.deadline, signal }))
      })
    })
    const round: Round<T> = { deadline: -Infinity, callers: 0, controller, result }
    this.#gathering.set(step, round)
    return round
  }
}
