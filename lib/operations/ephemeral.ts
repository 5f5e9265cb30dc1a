// An ephemeral record has a companion that names its owner and has its version. The companion outlasts the record's
// expiry, and no other delete. So the part alone tells whether a key that is gone may come back.

import {
  DATA_SPACE,
  type Key,
  type KeyedRecord,
  MAX_VALUE_BYTES,
  ownerKey,
  type Range,
  type StoredRecord,
} from '../base/data.ts'
import { bytesOrNull, number } from '../base/schema.ts'
import { kind, type WritablePart } from './kind.ts'
import { erase } from './named-records.ts'

/** An owner may be away for this long after its record has expired. */
const ABSENCE_MS = 7 * 86_400_000

/** What a renewal gives. `expired`: it would succeed if it brought the value. */
export const RENEWAL = { ended: 0, renewed: 1, expired: 2 }

/** Where the companions of a range's keys lie. */
export const ownersOf = ({ gte, lt }: Range): Range => ({ gte: ownerKey(gte), lt: ownerKey(lt) })

/** The operation that ends the put which this companion names. */
export function endingOf({ key, value }: KeyedRecord) {
  return { type: 'endEphemeral', key: key.slice(ownerKey('').length), id: Number(value.toString()) }
}

/** Goes with the put. `id` is drawn at random for each. */
export const ownEphemeral = kind(
  { id: number, ttl: number },
  {
    isValid: isWellFormed,
    apply({ key, id, ttl }, part) {
      if (part.get(key)) writeOwner(part, key, id, ttl)
      return 0
    },
  },
)

export const renewEphemeral = kind(
  { id: number, ttl: number, value: bytesOrNull },
  {
    isValid: (operation) => isWellFormed(operation) && (operation.value?.length ?? 0) <= MAX_VALUE_BYTES,
    apply({ key, id, ttl, value }, part) {
      const owner = standingOwner(part, key, id)
      if (!owner) return RENEWAL.ended
      if (part.get(key)) {
        part.setExpiry(key, { ttl, expiresAt: 0 })
        if (owner.expiresAt < part.time + ttl + ABSENCE_MS) part.setExpiry(ownerKey(key), ownerExpiry(ttl))
      } else if (value) {
        part.write({ key, value, ttl, expiresAt: 0 })
        writeOwner(part, key, id, ttl)
      } else {
        return RENEWAL.expired
      }
      return RENEWAL.renewed
    },
  },
)

export const endEphemeral = kind(
  { id: number },
  {
    isValid: ({ key }) => key.startsWith(DATA_SPACE),
    apply({ key, id }, part) {
      if (standingOwner(part, key, id)) erase(part, key)
      return 0
    },
  },
)

/** It keeps a record from expiring, and is small. */
export function isEphemeralRenewal(operation: { type: string; value?: Buffer | null } | undefined): boolean {
  return operation?.type === 'renewEphemeral' && operation.value === null
}

function isWellFormed({ key, ttl }: { key: Key; ttl: number }): boolean {
  return key.startsWith(DATA_SPACE) && ttl >= 1
}

/** Nothing if the key has been written or deleted since the put with `id`. */
function standingOwner(part: WritablePart, key: Key, id: number): StoredRecord | undefined {
  const owner = part.get(ownerKey(key))
  if (owner?.value.toString() !== String(id)) return undefined
  if ((part.get(key) ?? owner).version === owner.version) return owner
  erase(part, ownerKey(key))
  return undefined
}

function writeOwner(part: WritablePart, key: Key, id: number, ttl: number): void {
  part.write({ key: ownerKey(key), value: Buffer.from(String(id)), ...ownerExpiry(ttl) })
}

/** It has some to spare, so that few renewals have to extend it. */
function ownerExpiry(ttl: number) {
  return { ttl: ttl + 1.1 * ABSENCE_MS, expiresAt: 0 }
}
