import type { Limits } from '../base/limits.ts'
import { rare } from '../base/rare.ts'
import type { Request, Result } from '../protocol/commands.ts'
import type { Marks, SavedSession } from '../protocol/part-state.ts'

type Session = Omit<SavedSession, 'results'> & { results: Map<number, Result> }

const FORGOTTEN: Result = { status: 'forgotten', version: 0, key: '' }

/** A part's memory of requests, which makes each apply at most once. It is the same on every replica. */
export class Sessions {
  readonly #marks: Marks
  readonly #limits: Limits
  readonly #sessions = new Map<number, Session>()

  constructor(saved: SavedSession[], marks: Marks, limits: Limits) {
    this.#marks = marks
    this.#limits = limits
    for (const session of saved) {
      const results = new Map(session.results.map(({ sequence, result }) => [sequence, result]))
      this.#sessions.set(session.caller, { ...session, results })
    }
  }

  save(): SavedSession[] {
    return Array.from(this.#sessions.values(), (session) => ({
      ...session,
      results: Array.from(session.results, ([sequence, result]) => ({ sequence, result })),
    }))
  }

  /** The request's result, unless it may be applied now. */
  recall({ caller, sequence, since }: Request): Result | undefined {
    const session = this.#sessions.get(caller)
    // The floor comes before any result: a late `resolve` or `decide` logs "no" also for a "yes" that has been forgotten.
    if (since < (session?.floor ?? this.#marks.floor)) {
      rare(
        session?.results.has(sequence)
          ? 'a forgotten request meets a later refusal'
          : 'a request is from below the floor',
      )
      return FORGOTTEN
    }
    return session && (session.results.get(sequence) ?? (sequence < session.lowest ? FORGOTTEN : undefined))
  }

  /** The first result of a request stands. Results below `lowest` are let go. */
  remember(caller: number, sequence: number, lowest: number, result: Result, index: number, time: number): void {
    const session = this.#sessions.get(caller) ?? this.#begin(caller, time)
    session.index = index
    session.time = time
    if (sequence >= session.lowest && !session.results.has(sequence)) session.results.set(sequence, result)
    if (lowest <= session.lowest) return
    if (lowest - session.lowest <= session.results.size) {
      for (let done = session.lowest; done < lowest; done++) session.results.delete(done)
    } else {
      for (const done of session.results.keys()) if (done < lowest) session.results.delete(done)
    }
    session.lowest = lowest
  }

  #begin(caller: number, time: number): Session {
    // The caller's own request was checked against the floor as it stands before room is made.
    const session: Session = { caller, floor: this.#marks.floor, lowest: 0, index: 0, time, results: new Map() }
    const oldestFirst = [...this.#sessions.values()].sort((a, b) => a.index - b.index)
    for (const old of oldestFirst) {
      const { size } = this.#sessions
      const { sessions, sessionMs, agelessSessions } = this.#limits
      if (size < sessions && (size < agelessSessions || time - old.time < sessionMs)) break
      this.#sessions.delete(old.caller)
      // Forgetting raises the floor, so a delayed duplicate is refused by the log and not by a timeout.
      this.#marks.floor = Math.max(this.#marks.floor, old.index)
    }
    this.#sessions.set(caller, session)
    return session
  }
}
