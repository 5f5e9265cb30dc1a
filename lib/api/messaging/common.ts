import { ignore } from '../../base/async.ts'
import { type Effect, type Key, type Position, pointRange } from '../../base/data.ts'
import { canStartOver, codeOf, messageOf } from '../../base/errors.ts'
import { MAX_NAME_BYTES, MAX_PAYLOAD_BYTES, type NamedSpace, namedPrefix } from '../../base/named-keys.ts'
import type { Call, DataPlane } from '../../routing/data-plane.ts'
import { latin1Of, overLimit, tooLarge } from '../bytes.ts'
import { badOption, configError, kindOf } from '../errors.ts'
import type { Handle } from '../handle.ts'
import type { Level, Options } from '../level.ts'
import { Scope } from '../scope.ts'
import type { Listener } from '../watching/listener.ts'

const RETRY_MS = 100
/** After an error that will hardly pass by itself, as on a member that has been removed. */
const SLOW_RETRY_MS = 5000
const PASSING = ['RING_LOCK_LOST', 'RING_OUTCOME_UNKNOWN']
const SEND_A_KEY = 'Put the value in a record, and send its key.'

const upgraded = new WeakSet<DataPlane>()

/** A name or an id, with one character per byte. */
export function toName(what: string, name: unknown, prefix = ''): string {
  if (typeof name !== 'string' || name === '' || !name.isWellFormed()) {
    throw configError(`A ${what} must be a well-formed string that is not empty, but it is ${kindOf(name)}.`)
  }
  const stored = latin1Of(prefix + name)
  if (stored.length > MAX_NAME_BYTES) throw tooLarge(what, stored.length, MAX_NAME_BYTES, 'Hash it or shorten it.')
  return stored
}

export function fromName(stored: string): string {
  return Buffer.from(stored, 'latin1').toString()
}

/** A sublevel has queues and topics of its own. */
export function prefixIn(db: Level, space: NamedSpace, what: string, name: unknown): Key {
  return namedPrefix(space, toName(`${what}'s name`, name, db.prefix))
}

export function wholeNumber(options: Options, name: string, fallback: number, min: number, max: number): number {
  const value = options[name]
  if (value === undefined) return fallback
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value
  throw badOption(name, `a whole number from ${min} to ${max}`, value)
}

/** Turns the values of jobs or messages into bytes and back. It is JSON by default, whatever the store's values are. */
export class Codec {
  readonly #scope: Scope
  readonly #what: string

  constructor(db: Level, { valueEncoding = 'json' }: Options, what: string) {
    this.#scope = new Scope(db, { valueEncoding })
    this.#what = what
  }

  encode(value: unknown): Buffer {
    let encoded: Buffer
    try {
      encoded = this.#scope.encodeValue(value)
    } catch (error) {
      if (codeOf(error) === 'RING_TOO_LARGE') throw overLimit(this.#what, MAX_PAYLOAD_BYTES, SEND_A_KEY)
      throw Object.assign(configError(`The ${this.#what} cannot be encoded: ${messageOf(error)}`), { cause: error })
    }
    if (encoded.length <= MAX_PAYLOAD_BYTES) return encoded
    throw tooLarge(this.#what, encoded.length, MAX_PAYLOAD_BYTES, SEND_A_KEY)
  }

  decode(value: Buffer): unknown {
    return this.#scope.decodeValue(value)
  }
}

/** Waits for the cluster's version that knows queues and topics. Their records are not read before. */
export async function untilUpgraded({ data }: Handle, call: Call): Promise<void> {
  if (upgraded.has(data)) return
  await data.ownRun(call)
  upgraded.add(data)
}

/** Positions from which to follow the part of `quietKey`. No write touches that key, so none is held up. */
export async function presentOf(handle: Handle, quietKey: Key, call: Call): Promise<Position[]> {
  await untilUpgraded(handle, call)
  const snapshot = handle.data.snapshot([pointRange(quietKey)], call, false)
  return snapshot.positions().finally(() => snapshot.release())
}

/** What has arrived, or else what arrives next. It is empty if the listener is closed meanwhile. */
export async function nextEffects(listener: Listener): Promise<Effect[]> {
  const effects: Effect[] = []
  let effect = listener.take()
  if (!effect) {
    await new Promise<void>((resolve) => listener.wait(resolve))
    effect = listener.take()
  }
  for (; effect; effect = listener.take()) effects.push(effect)
  return effects
}

/** Between two tries. It ends early on `signal`, or when the database closes. */
export function pause(handle: Handle, after: unknown, signal: AbortSignal | undefined): Promise<void> {
  const passes = canStartOver(after) || PASSING.some((code) => code === codeOf(after))
  let cancel = ignore
  const slept = new Promise<void>((resolve) => {
    cancel = handle.clock.after(passes ? RETRY_MS : SLOW_RETRY_MS, resolve)
  })
  return handle.within(slept, { deadline: Infinity, signal }, 'a pause').catch(cancel)
}
