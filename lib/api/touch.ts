import type { Key } from '../base/data.ts'
import { changeOf, numberOf, OPERATIONS_VERSION } from '../operations/operations.ts'
import type { Call, Outcome } from '../routing/data-plane.ts'
import { CALL_OPTIONS, versionOf } from './call-options.ts'
import { ConflictError, configError } from './errors.ts'
import { type Expiry, expiryOf, NO_EXPIRY } from './expiry.ts'
import { validLock } from './fence.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { refuseForeignInWrite, refuseUnknown } from './option-names.ts'
import { Scope } from './scope.ts'
import { ChangeBuilder, namingConflict } from './writes.ts'

const OPTIONS = ['ttl', 'expiresAt', 'ifVersion', 'ifLock', 'keyEncoding', ...CALL_OPTIONS]

export async function touch(db: Level, userKey: unknown, options: Options): Promise<unknown> {
  refuseForeignInWrite(options, false)
  refuseUnknown(options, OPTIONS, 'touch')
  const expiry = options.ttl === Infinity && options.expiresAt === undefined ? NO_EXPIRY : expiryOf(options)
  if (!expiry) throw configError('touch() needs a "ttl" or an "expiresAt". To remove the expiry, give ttl: Infinity.')
  const handle = db[kHandle]
  const key = new Scope(db, options).encodeKey(userKey)
  const terms = { key, expiry, version: versionOf(options), ifLock: validLock(options.ifLock) }
  const call = handle.call(options)
  const isVersion2 = (await handle.identity(call)).version >= OPERATIONS_VERSION
  const touched = isVersion2 ? touchInPlace(handle, terms, call) : touchInVersion1(handle, terms, call)
  return namingConflict(touched, db, () => [{ ...options, key: userKey }])
}

interface Terms {
  key: Key
  expiry: Expiry
  version: number | undefined
  ifLock: unknown
}

async function touchInPlace(handle: Handle, { key, expiry, version, ifLock }: Terms, call: Call): Promise<boolean> {
  const builder = new ChangeBuilder(changeOf({ type: 'touch', key, ...expiry }))
  if (version !== undefined) builder.change.checks.push({ key, version, value: null })
  builder.requireLock(ifLock)
  return numberOf(await builder.write(handle, call)) === 1
}

/** It writes the value again, so the record gets a new version. */
async function touchInVersion1(handle: Handle, { key, expiry, version, ifLock }: Terms, call: Call): Promise<boolean> {
  for (;;) {
    const record = await handle.get(key, call)
    const found = record?.version ?? 0
    if (version !== undefined && version !== found) throw new ConflictError(key, found)
    if (!record) return false
    const builder = new ChangeBuilder({
      checks: [{ key, version: found, value: null }],
      writes: [{ key, value: record.value, ...expiry }],
    })
    builder.requireLock(ifLock)
    const outcome: Outcome | undefined = await builder.write(handle, call).catch((error) => {
      if (error instanceof ConflictError) return undefined
      throw error
    })
    if (outcome) return true
  }
}
