import type { Write } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { OPERATIONS_VERSION, type OperationOf } from '../operations/operations.ts'
import type { Call } from '../routing/data-plane.ts'
import { CALL_OPTIONS, flag, ownOptions } from './call-options.ts'
import { EphemeralKeys } from './ephemeral-keys.ts'
import { configError } from './errors.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, type Options, rootOf } from './level.ts'
import { hasWriteHook, refuseForeignInWrite, refuseUnknown } from './option-names.ts'
import { DEFAULT_TTL_MS } from './renewal.ts'
import type { WrittenEntry } from './types/store.ts'
import { type ChangeBuilder, kSend, type Send } from './writes.ts'

const OPTIONS = [
  'ttl',
  'expiresAt',
  'ephemeral',
  'ifVersion',
  'ifLock',
  'keyEncoding',
  'valueEncoding',
  ...CALL_OPTIONS,
]
/** A change over several parts takes two entries in each, so this version lies before any that it gives. */
const EARLIER_VERSION = 1

interface Written {
  version: number
  expiresAt: number
}

/** As Level's `put` does, it passes options that it does not know to a hook. Without one, they would be lost. */
export function putEntryOptions(db: Level, given: unknown): Options {
  const options = ownOptions(given, 'putEntry')
  if (hasWriteHook(db)) return options
  refuseForeignInWrite({ ...options, ephemeral: undefined }, false)
  refuseUnknown(options, OPTIONS, 'putEntry')
  return options
}

/** Goes through `put`, so that hooks and the `write` event see it. */
export async function putEntry(db: Level, key: unknown, value: unknown, given: Options): Promise<WrittenEntry> {
  const ephemeral = flag(given, 'ephemeral', false)
  if (ephemeral && given.expiresAt !== undefined) {
    throw configError('An ephemeral key takes no "expiresAt", for it renews itself. Use "ttl".')
  }
  const handle = db[kHandle]
  let written: Written = { version: 0, expiresAt: 0 }
  const send: Send = async (builder, call) => {
    const [write] = builder.change.writes as [Write]
    const writing = () => writeAndLearn(handle, builder, write, call, ephemeral)
    const root = rootOf(db)
    written = await (ephemeral && write.ttl > 0
      ? EphemeralKeys.of(root).keep(builder.change, given.ifLock === undefined, writing)
      : writing())
  }
  const ttl = given.ttl === undefined && ephemeral ? DEFAULT_TTL_MS : given.ttl
  await db[kHandle].calls.unobserved(() => db.put(key, value, { ...given, ephemeral: undefined, ttl, [kSend]: send }))
  return written.expiresAt === 0 ? { version: written.version } : written
}

async function writeAndLearn(
  handle: Handle,
  builder: ChangeBuilder,
  { key, value, ttl, expiresAt: fixed }: Write,
  call: Call,
  needsVersion2: boolean,
): Promise<Written> {
  if (ttl > 0 && (needsVersion2 || (await handle.identity(call)).version >= OPERATIONS_VERSION)) {
    const readExpiry: OperationOf<'readExpiry'> = { type: 'readExpiry', key, expected: null }
    builder.change.operations = [readExpiry, ...(builder.change.operations ?? [])]
  }
  const { version, numbers } = await builder.write(handle, call)
  if (version > 0 && (numbers || ttl === 0)) return { version, expiresAt: numbers?.[0] ?? fixed }
  try {
    const expiresAt = ttl > 0 ? Math.ceil((await handle.data.wall(call)) + ttl) : fixed
    if (version > 0) return { version, expiresAt }
    // Its lock, or a hook's write, lies in another part. Such a change tells no version, so the record is read.
    const record = await handle.get(key, call)
    if (value && record?.value.equals(value)) return { version: record.version, expiresAt: record.expiresAt }
    return { version: EARLIER_VERSION, expiresAt }
  } catch (cause) {
    throw new RingError('RING_OUTCOME_UNKNOWN', 'The write was applied, but its version could not be read.', { cause })
  }
}
