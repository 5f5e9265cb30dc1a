import { badOption, configError, kindOf } from './errors.ts'
import { isObject, NO_OPTIONS, type Options } from './level.ts'
import { refuseMisspelledInWrite, refuseUnknown } from './option-names.ts'

/** The longest delay that Node's timers take. */
export const MAX_DELAY_MS = 2 ** 31 - 1

/** Over 30,000 years, and still exact when added to the date. */
export const MAX_TTL_MS = 1e15

/** For the methods that Level lacks. Its own take anything, so a program written for it may pass anything. */
export function ownOptions(options: unknown, method: string): Options {
  if (isObject(options)) return options
  if (options === undefined || options === null) return NO_OPTIONS
  throw configError(`The options of ${method}() must be an object, but are ${kindOf(options)}.`)
}

export const CALL_OPTIONS = ['timeout', 'signal']

/** For what refuses every option that it does not know: all but Level's methods and those of the first release. */
export function knownOptions(given: unknown, method: string, known: readonly string[]): Options {
  const options = ownOptions(given, method)
  refuseUnknown(options, known, method)
  return options
}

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

/** For options that other writes take. Ignored, one would make this a different write from the one that was meant. */
export function refuseOptions(options: Options, method: string, advice: Record<string, string>): void {
  refuseMisspelledInWrite(options)
  for (const [name, instead] of Object.entries({ ifVersion: 'Give it to put, del or batch.', ...advice })) {
    if (options[name] !== undefined) throw configError(`${method}() takes no "${name}". ${instead}`)
  }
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
