import { type Deferred, deferred } from '../base/async.ts'
import type { Key } from '../base/data.ts'
import { changeOf } from '../operations/operations.ts'
import type { Call } from '../routing/data-plane.ts'
import { CALL_OPTIONS } from './call-options.ts'
import { configError, kindOf, RefusedError } from './errors.ts'
import { type Expiry, expiryOf, NO_EXPIRY } from './expiry.ts'
import { validLock } from './fence.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { refuseForeignInWrite, refuseUnknown } from './option-names.ts'
import { Scope } from './scope.ts'
import { ChangeBuilder } from './writes.ts'

const OPTIONS = ['ttl', 'expiresAt', 'ifLock', 'keyEncoding', 'valueEncoding', ...CALL_OPTIONS]
/** These read a counter's decimal digits back as they are, or as the number. */
const ENCODINGS = ['utf8', 'json', 'buffer', 'view']

export interface Counter {
  value: number
  /** 0 for never. */
  expiresAt: number
}

interface Terms {
  key: Key
  expiry: Expiry
  ifLock: unknown
  call: Call
}

/** Increments of one key, in one direction and on the same terms, that were called together. They share one write. */
interface Group extends Terms {
  timeout: unknown
  sum: number
  members: { by: number; done: Deferred<Counter> }[]
}

const gathering = new WeakMap<Handle, Map<Key, Group>>()

export function increment(db: Level, userKey: unknown, by: unknown, options: Options): Promise<Counter> {
  if (typeof by !== 'number' || !Number.isSafeInteger(by)) {
    throw configError(`increment() adds a whole number, but was given ${kindOf(by)}. Options come third.`)
  }
  refuseForeignInWrite(options, false)
  refuseUnknown(options, OPTIONS, 'increment')
  if (!ENCODINGS.includes(db.valueEncoding(options.valueEncoding).commonName)) {
    throw configError('A counter is stored as decimal digits. Keep it where the value encoding is "json" or "utf8".')
  }
  const handle = db[kHandle]
  const key = new Scope(db, options).encodeKey(userKey)
  const terms = {
    key,
    expiry: expiryOf(options) ?? NO_EXPIRY,
    ifLock: validLock(options.ifLock),
    call: handle.call(options),
  }
  // Only the master knows whether a given moment is past, and then the next must find the key absent.
  if (terms.call.signal || terms.ifLock || terms.expiry.expiresAt) return add(handle, terms, by)
  const group = groupFor(handle, terms, options.timeout, by)
  const done = deferred<Counter>()
  group.members.push({ by, done })
  group.sum += by
  return done.promise
}

function groupFor(handle: Handle, terms: Terms, timeout: unknown, by: number): Group {
  const groups = gathering.get(handle) ?? new Map<Key, Group>()
  const open = groups.get(terms.key)
  const isAlike = open && open.expiry.ttl === terms.expiry.ttl && open.timeout === timeout
  if (isAlike && open.sum * by >= 0 && Number.isSafeInteger(open.sum + by)) return open
  const group: Group = { ...terms, timeout, sum: 0, members: [] }
  gathering.set(handle, groups.set(terms.key, group))
  void Promise.resolve().then(() => {
    groups.delete(terms.key)
    return commit(handle, group)
  })
  return group
}

async function commit(handle: Handle, group: Group): Promise<void> {
  try {
    const { value: last, expiresAt } = await add(handle, group, group.sum)
    let value = last - group.sum
    for (const { by, done } of group.members) {
      value += by
      done.resolve({ value, expiresAt })
    }
  } catch (error) {
    // Some of them may fit where their sum does not.
    const apart = error instanceof RefusedError && error.refusal === 'overflow' && group.members.length > 1
    for (const { by, done } of group.members) {
      if (apart) add(handle, group, by).then(done.resolve, done.reject)
      else done.reject(error)
    }
  }
}

async function add(handle: Handle, { key, expiry, ifLock, call }: Terms, by: number): Promise<Counter> {
  const builder = new ChangeBuilder(
    changeOf({ type: 'increment', key, by, ...expiry }, { type: 'readExpiry', key, expected: null }),
  )
  builder.requireLock(ifLock)
  const { numbers } = await builder.write(handle, call)
  const [value = 0, expiresAt = 0] = numbers ?? []
  return { value, expiresAt }
}
