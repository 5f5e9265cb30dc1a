import { badOption, configError } from './errors.ts'
import type { Options } from './level.ts'

/** The longest delay that Node's timers take. */
export const MAX_DELAY_MS = 2 ** 31 - 1

/** Over 30,000 years, and still exact when added to the date. */
const MAX_TTL_MS = 1e15

export function duration(name: string, value: unknown, max = MAX_DELAY_MS): number {
  if (typeof value === 'number' && value > 0 && value <= max) return value
  throw badOption(name, `a number of milliseconds above 0 and at most ${max}`, value)
}

export function durationOrNever(name: string, value: unknown): number {
  return value === Number.POSITIVE_INFINITY ? value : duration(name, value)
}

/** 0 if there is none. */
export function ttlOf({ ttl }: Options): number {
  return ttl === undefined ? 0 : Math.ceil(duration('ttl', ttl, MAX_TTL_MS))
}

export function versionOf({ ifVersion }: Options): number | undefined {
  if (ifVersion === undefined) return undefined
  if (typeof ifVersion === 'number' && Number.isSafeInteger(ifVersion) && ifVersion >= 0) return ifVersion
  throw badOption('ifVersion', 'a version from getEntry(), or 0 for an absent key', ifVersion)
}

/** A condition that was ignored would turn into an unconditional write. */
export function refuseVersion({ ifVersion }: Options, method: string): void {
  if (ifVersion !== undefined) throw configError(`${method}() takes no "ifVersion". Give it to put, del or batch.`)
}

export function isLocal({ consistency }: Options): boolean {
  if (consistency === undefined || consistency === 'linearizable') return false
  if (consistency === 'local') return true
  throw badOption('consistency', '"linearizable" or "local"', consistency)
}

export function signalOf({ signal }: Options): AbortSignal | undefined {
  if (signal === undefined || signal === null) return undefined
  if (signal instanceof AbortSignal) return signal
  throw badOption('signal', 'an AbortSignal', signal)
}

export function flag(options: Options, name: string, fallback: boolean): boolean {
  const value = options[name]
  if (value === undefined) return fallback
  if (typeof value === 'boolean') return value
  throw badOption(name, 'true or false', value)
}
