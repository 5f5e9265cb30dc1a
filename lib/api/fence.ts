import type { Check, Key } from '../base/data.ts'
import type { RingError } from '../base/errors.ts'
import { HeldLock } from './lock.ts'
import type { Fence } from './types/lock.ts'

/** The inside of what `ifLock` takes: of a lock, a role or a supervised part. */
export interface Guard {
  /** Holds while the record is its holder's. It throws if that is known to be over. */
  check(): Check
  isAt(key: Key): boolean
  /** The error for a check that has failed in this cluster. */
  failedIn(cluster: string): RingError
  /** Told of each write that is sent under it. */
  track?(writing: Promise<unknown>): void
}

type TaskGuard = Guard & { token: number; lockSignal: AbortSignal }

/** What a task gets of its guard. There may be very many, so it is small. */
export class TaskLock implements Fence {
  readonly #guard: TaskGuard
  readonly token: number

  constructor(guard: TaskGuard) {
    this.#guard = guard
    this.token = guard.token
  }

  get signal(): AbortSignal {
    return this.#guard.lockSignal
  }

  static guardOf(lock: TaskLock): Guard {
    return lock.#guard
  }
}

const guards = new WeakMap<object, Guard>()

/** One `ifLock` always gives the same guard. */
export function guardOf(ifLock: unknown): Guard | undefined {
  if (ifLock instanceof TaskLock) return TaskLock.guardOf(ifLock)
  const known = guards.get(ifLock as object)
  const held = known ? undefined : HeldLock.of(ifLock)
  if (!held) return known
  const guard: Guard = {
    check: () => HeldLock.check(held),
    isAt: (key) => HeldLock.isAt(held, key),
    failedIn: (cluster) => HeldLock.failedIn(held, cluster),
  }
  guards.set(held, guard)
  return guard
}

/** Refuses what is no lock at once, for a call that writes later. */
export function validLock(ifLock: unknown): unknown {
  guardOf(ifLock)
  return ifLock
}
