// The records behind `lead` and `supervise`. They lie among the locks, under a byte that no lock's name has.
import { type Key, LOCK_SPACE, MAX_KEY_BYTES, partOf } from '../../base/data.ts'
import { MAX_NAME_BYTES } from '../../base/named-keys.ts'
import type { Run } from '../../routing/data-plane.ts'
import { fromKey, latin1Of, tooLarge } from '../bytes.ts'
import { configError, kindOf } from '../errors.ts'
import type { Level } from '../level.ts'

export const ROLE_SPACE = `${LOCK_SPACE}\xffR`
export const SUPERVISION_SPACE = `${LOCK_SPACE}\xffS`
const END_OF_NAME = '\xff'
/** Leaves room for what follows the name. */
const MAX_PREFIXED_BYTES = MAX_KEY_BYTES - 64
const UNPRINTABLE = /[\p{Cc}\p{Cs}]/u

/** The value of a record that somebody holds, as JSON. */
export interface Holder extends Run {
  /** Names the _instance_: one call of `lead` or `supervise`. */
  instance: number
  /** Empty for a client. */
  member: string
  /** What a leader tells others of itself. */
  value?: string | undefined
}

export function holderIn(value: Buffer): Holder {
  return JSON.parse(value.toString())
}

/** A supervision has a record for each registration, one with the same number for its tasks, and one for each held part. */
const KINDS = { instance: 'i', count: 'n', part: 'p' } as const
export type Kind = keyof typeof KINDS

export function roleKey(db: Level, name: unknown): Key {
  return ROLE_SPACE + storedName(db, name, 'role')
}

export function supervisionPrefix(db: Level, name: unknown): Key {
  return SUPERVISION_SPACE + storedName(db, name, 'supervisor') + END_OF_NAME
}

/** A key that lies in `part`, so that the record is there whenever that part is. */
export function supervisionKey(prefix: Key, kind: Kind, number: number, part: number, parts: number): Key {
  for (let salt = 0; ; salt++) {
    const key = `${prefix}${KINDS[kind]}${number}-${salt}`
    if (partOf(key, parts) === part) return key
  }
}

export function parseSupervisionKey(key: Key): { prefix: Key; kind: Kind | undefined; number: number } {
  const end = key.lastIndexOf(END_OF_NAME) + 1
  const kind = (Object.keys(KINDS) as Kind[]).find((kind) => KINDS[kind] === key[end])
  return { prefix: key.slice(0, end), kind, number: Number.parseInt(key.slice(end + 1), 10) }
}

/** Of a role's key or a supervision's prefix. A sublevel's prefix is part of it. */
export function nameIn(key: Key): string {
  return fromKey(key.endsWith(END_OF_NAME) ? key.slice(0, -1) : key, 'utf8', ROLE_SPACE.length) as string
}

function storedName(db: Level, name: unknown, owner: string): string {
  if (typeof name !== 'string' || name === '') {
    throw configError(`A ${owner}'s name must be a string that is not empty, but it is ${kindOf(name)}.`)
  }
  const shown = JSON.stringify(name.length > 40 ? `${name.slice(0, 40)}…` : name)
  const bytes = Buffer.byteLength(name)
  if (bytes > MAX_NAME_BYTES) throw tooLarge(`${owner}'s name ${shown}`, bytes, MAX_NAME_BYTES, 'Shorten it.')
  if (UNPRINTABLE.test(name)) {
    throw configError(`The ${owner}'s name ${shown} has a control character or half of a surrogate pair. Leave it out.`)
  }
  const stored = latin1Of(db.prefix ?? '') + latin1Of(name)
  if (stored.length > MAX_PREFIXED_BYTES) {
    throw tooLarge(`prefix and name of the ${owner} ${shown}`, stored.length, MAX_PREFIXED_BYTES, 'Shorten them.')
  }
  return stored
}
