import { Readable } from 'node:stream'
import { onAbort } from '../base/abort.ts'
import { ignore } from '../base/async.ts'
import type { Range } from '../base/data.ts'
import { asError } from '../base/errors.ts'
import type { ClusterSnapshot } from '../routing/data-plane.ts'
import { latin1Of } from './bytes.ts'
import { CALL_OPTIONS, refuseOptions } from './call-options.ts'
import { abortedError } from './errors.ts'
import { ExportWriter } from './export-format.ts'
import { IMPORT_MARKERS, requireNoImport } from './import-scope.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { QUEUES_AND_TOPICS, transfersIn } from './messaging/transfer.ts'
import { BOUNDS, refuseForeignInRange } from './option-names.ts'
import { Scope } from './scope.ts'
import { whenOpen } from './when-open.ts'

const OPTIONS = [...BOUNDS, 'keyEncoding', 'valueEncoding', ...CALL_OPTIONS]
const PAGE = 1024
const WHOLE_RANGE = 'It writes a whole range, in key order.'
const REFUSED = { limit: WHOLE_RANGE, reverse: WHOLE_RANGE, sublevel: "Call the sublevel's own export()." }

/** Of a root, or of a sublevel without its prefix. The state is fixed now, and pinned until the stream ends or is destroyed. */
export function exportStream(db: Level, options: Options): Readable {
  const handle = db[kHandle]
  let snapshot: ClusterSnapshot | undefined
  let cancelListener = ignore
  let lines: AsyncGenerator<Buffer> | undefined

  const stream = new Readable({
    read() {
      started
        .then(() => lines?.next())
        .then(
          (next) => this.push(next?.value ?? null),
          (error: unknown) => this.destroy(asError(error)),
        )
    },
    destroy(error, done) {
      snapshot?.release()
      cancelListener()
      db.detachResource(resource)
      done(error)
    },
  })
  // Readers still get the error. Without a listener, closing the database under an unread export would end the process.
  stream.on('error', ignore)

  const resource = { close: async () => void stream.destroy(handle.notOpen()) }
  db.attachResource(resource)
  const started = whenOpen(db, options, async () => {
    if (stream.destroyed) return
    refuseOptions(options, 'export', REFUSED)
    refuseForeignInRange(options)
    // The first release took any option here, and a program's backups must not stop for one.
    const unknown = Object.keys(options).filter((name) => !OPTIONS.includes(name))
    if (unknown.length > 0) handle.logger.warn({ options: unknown }, 'An export ignores options that it does not know')
    const call = handle.call(options)
    const { signal } = call
    if (signal) cancelListener = onAbort(signal, () => stream.destroy(abortedError(signal)))
    const range = new Scope(db, options).encodeRange(options)
    // These lie in every part, so the header has the highest version of all, however narrow the range.
    snapshot = handle.data.snapshot(
      [range, ...IMPORT_MARKERS, ...(isWhole(db, range) ? QUEUES_AND_TOPICS : [])],
      call,
      false,
    )
    lines = linesOf(db, range, snapshot, options)
  })
  started.catch((error: unknown) => stream.destroy(asError(error)))
  return stream
}

async function* linesOf(db: Level, range: Range, snapshot: ClusterSnapshot, options: Options): AsyncGenerator<Buffer> {
  const [handle, prefix] = [db[kHandle], latin1Of(db.prefix ?? '')]
  await requireNoImport(snapshot, range, handle.call(options))
  const positions = await snapshot.positions()
  const writer = new ExportWriter(prefix)
  const transfers = isWhole(db, range) ? transfersIn(prefix, snapshot, () => handle.call(options)) : undefined
  const first = (await transfers?.next())?.value
  yield writer.header(
    Math.max(...positions.map(({ version, seen }) => (seen > 0 ? version + 1 : version))),
    first !== undefined,
  )

  const scan = snapshot.scan(range, false, true)
  for (;;) {
    const page = range.gte < range.lt ? await scan.next(PAGE, handle.call(options)) : []
    if (page.length === 0) break
    yield writer.rows(page)
  }
  if (first) yield writer.transfers(first)
  for await (const page of transfers ?? []) yield writer.transfers(page)
  yield writer.trailer()
}

/** Only such an export holds the queues and the topics. */
function isWhole(db: Level, { gte, lt }: Range): boolean {
  const whole = new Scope(db, {}).encodeRange({})
  return gte === whole.gte && lt === whole.lt
}
