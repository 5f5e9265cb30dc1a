import { isDate } from 'node:util/types'
import type { Write } from '../base/data.ts'
import { ttlOf } from './call-options.ts'
import { badOption, configError } from './errors.ts'
import type { Options } from './level.ts'

/** The last moment that a `Date` can hold. */
export const MAX_MOMENT_MS = 8.64e15

/** At most one of the two is not 0. */
export type Expiry = Readonly<Pick<Write, 'ttl' | 'expiresAt'>>

export const NO_EXPIRY: Expiry = { ttl: 0, expiresAt: 0 }

export function hasExpiry({ ttl, expiresAt }: Options): boolean {
  return ttl !== undefined || expiresAt !== undefined
}

/** Nothing if the options set none. */
export function expiryOf(options: Options): Expiry | undefined {
  const { ttl, expiresAt } = options
  if (expiresAt === undefined) return ttl === undefined ? undefined : { ttl: ttlOf(options), expiresAt: 0 }
  if (ttl !== undefined) throw configError('A write takes either "ttl" or "expiresAt". Give only one of them.')
  const moment = isDate(expiresAt) ? expiresAt.getTime() : expiresAt
  if (typeof moment !== 'number' || !(Math.abs(moment) <= MAX_MOMENT_MS)) {
    throw badOption('expiresAt', 'a valid Date, or its milliseconds since 1970', moment)
  }
  // A stored 0 means never, and these moments are long past.
  return { ttl: 0, expiresAt: Math.max(1, Math.ceil(moment)) }
}
