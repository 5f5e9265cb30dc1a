import { unpackHolder } from '../../operations/lock-record.ts'
import { changeOf, numberOf } from '../../operations/operations.ts'
import { badOption } from '../errors.ts'
import { kHandle, type Level, type Options } from '../level.ts'
import { lockKey } from '../lock.ts'
import { refuseUnknown } from '../option-names.ts'
import { readOne } from '../reads.ts'
import { Scope } from '../scope.ts'
import type { LockHolder } from '../types/lock.ts'

export async function holder(db: Level, name: unknown, options: Options): Promise<LockHolder<unknown> | undefined> {
  refuseUnknown(options, ['valueEncoding', 'consistency', 'timeout', 'signal'], 'holder')
  const scope = new Scope(db, options)
  const record = await readOne(db[kHandle], lockKey(db, name), options)
  const found = unpackHolder(record?.value)
  if (!record || !found) return undefined
  return {
    token: found.token,
    value: found.value ? scope.decodeValue(found.value) : undefined,
    expiresAt: record.expiresAt,
  }
}

export async function breakLock(db: Level, name: unknown, options: Options): Promise<boolean> {
  // Ignored, a misspelled token would break the lock of whoever holds it now.
  refuseUnknown(options, ['token', 'timeout', 'signal'], 'breakLock')
  const { token } = options
  if (token !== undefined && !(typeof token === 'number' && Number.isSafeInteger(token) && token >= 0)) {
    throw badOption('token', 'a token from lock() or holder()', token)
  }
  const handle = db[kHandle]
  const change = changeOf({ type: 'breakLock', key: lockKey(db, name), token: token ?? -1 })
  return numberOf(await handle.write(change, handle.call(options))) === 1
}
