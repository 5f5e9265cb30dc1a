// The names of the constructors' options, and what becomes of a name that is nearly one of them.

import type { Options } from './level.ts'
import type { RingLevelOptions } from './member-options.ts'
import { nearestName, noOption } from './option-names.ts'
import type { RingClientOptions } from './options.ts'

type OfLevel = 'keyEncoding' | 'valueEncoding' | 'createIfMissing' | 'errorIfExists'
/** By name, the release that brought the option. */
export type Releases<Name extends string = string> = Record<Name, 1 | 2>

export const CLIENT_OPTIONS: Releases<Exclude<keyof RingClientOptions, OfLevel>> = {
  ...{ secret: 1, clientSecret: 1, tls: 1, timeout: 1, helloInterval: 1, suspectAfter: 1, transport: 1, logger: 1 },
  thread: 2,
}

export const MEMBER_OPTIONS: Releases<Exclude<keyof RingLevelOptions, keyof RingClientOptions | OfLevel>> = {
  ...{ id: 1, address: 1, listen: 1, role: 1, units: 1, members: 1, join: 1 },
  ...{ layout: 1, quorum: 1, parts: 1, healAfter: 1 },
  ...{ zone: 2, services: 2, discover: 2, expect: 2, forgetAfter: 2, restoreFrom: 2 },
}

export const MEMBER_NAMES = Object.keys(MEMBER_OPTIONS)

/** An unknown option whose name is nearly that of a known one. */
export interface Misspelling {
  name: string
  meant: string
  value: unknown
}

/**
 * The first release let names such as "service" and "threads" through to Level's hooks. So in a program that it could
 * have run, those that are near a later option are returned. All others are refused.
 */
export function refuseMisspelled(options: Options, known: Releases): Misspelling[] {
  const names = Object.keys(known)
  const first = names.filter((name) => known[name] === 1)
  const needsLaterRelease = names.some((name) => known[name] !== 1 && name in options)
  return Object.entries(options).flatMap(([name, value]) => {
    const meant = !names.includes(name) && (nearestName(name, first) ?? nearestName(name, names))
    if (!meant) return []
    const namesThread = meant === 'thread' && (value === 'worker' || value === 'inline')
    if (needsLaterRelease || known[meant] === 1 || namesThread) throw misspelled({ name, meant, value })
    return { name, meant, value }
  })
}

/** Whether a new store would be alone where a cluster was meant, or empty where a backup was. */
export function changesFounding({ meant, value }: Misspelling, isLone: boolean): boolean {
  if (meant === 'restoreFrom') return typeof value === 'function'
  return meant === 'discover' && isLone && (Array.isArray(value) || ['string', 'function'].includes(typeof value))
}

export function misspelled({ name, meant }: Misspelling): Error {
  return noOption(name, `Did you mean "${meant}"?`)
}
