import type { Limits } from '../base/limits.ts'
import { rare } from '../base/rare.ts'
import type { Request, Result } from '../protocol/commands.ts'
import type { PartSummary, SavedCaller } from '../protocol/part-state.ts'

type CallerMemory = Omit<SavedCaller, 'results'> & { results: Map<number, Result> }

const FORGOTTEN: Result = { status: 'forgotten', version: 0, key: '' }

/** A part's memory of requests, which makes each apply at most once. It is the same on every replica. */
export class RequestMemory {
  readonly #summary: PartSummary
  readonly #limits: Limits
  readonly #callers = new Map<number, CallerMemory>()

  constructor(saved: SavedCaller[], summary: PartSummary, limits: Limits) {
    this.#summary = summary
    this.#limits = limits
    for (const memory of saved) {
      const results = new Map(memory.results.map(({ sequence, result }) => [sequence, result]))
      this.#callers.set(memory.caller, { ...memory, results })
    }
  }

  /** When the last request was logged, by its master's clock. */
  get lastTime(): number {
    return Math.max(0, ...Array.from(this.#callers.values(), ({ time }) => time))
  }

  save(): SavedCaller[] {
    return Array.from(this.#callers.values(), (memory) => ({
      ...memory,
      results: Array.from(memory.results, ([sequence, result]) => ({ sequence, result })),
    }))
  }

  /** The request's result, unless it may be applied now. */
  recall({ caller, sequence, since }: Request): Result | undefined {
    const memory = this.#callers.get(caller)
    // The floor comes before any result: a late `resolve` or `decide` logs "no" also for a "yes" that has been forgotten.
    if (since < (memory?.floor ?? this.#summary.floor)) {
      rare(
        memory?.results.has(sequence)
          ? 'a forgotten request meets a later refusal'
          : 'a request is from below the floor',
      )
      return FORGOTTEN
    }
    return memory && (memory.results.get(sequence) ?? (sequence < memory.lowest ? FORGOTTEN : undefined))
  }

  /** The first result of a request stands. Results below `lowest` are let go. */
  remember(caller: number, sequence: number, lowest: number, result: Result, index: number, time: number): void {
    const memory = this.#callers.get(caller) ?? this.#begin(caller, time)
    memory.index = index
    memory.time = time
    if (sequence >= memory.lowest && !memory.results.has(sequence)) memory.results.set(sequence, result)
    if (lowest <= memory.lowest) return
    if (lowest - memory.lowest <= memory.results.size) {
      for (let done = memory.lowest; done < lowest; done++) memory.results.delete(done)
    } else {
      for (const done of memory.results.keys()) if (done < lowest) memory.results.delete(done)
    }
    memory.lowest = lowest
  }

  #begin(caller: number, time: number): CallerMemory {
    // The caller's own request was checked against the floor as it stands before room is made.
    const memory: CallerMemory = { caller, floor: this.#summary.floor, lowest: 0, index: 0, time, results: new Map() }
    const oldestFirst = [...this.#callers.values()].sort((a, b) => a.index - b.index)
    for (const old of oldestFirst) {
      const { size } = this.#callers
      const { callers, callerMemoryMs, agelessCallers } = this.#limits
      if (size < callers && (size < agelessCallers || time - old.time < callerMemoryMs)) break
      this.#callers.delete(old.caller)
      // Forgetting raises the floor, so a delayed duplicate is refused by the log and not by a timeout.
      this.#summary.floor = Math.max(this.#summary.floor, old.index)
    }
    this.#callers.set(caller, memory)
    return memory
  }
}
