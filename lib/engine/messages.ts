// What the application's thread and the node's say to each other. Both run the same release, so none of it is a format.
import { deserialize, serialize } from 'node:v8'
import {
  added,
  bytes,
  bytesOrNull,
  flag,
  list,
  nullable,
  number,
  oneOf,
  type Schema,
  struct,
  type TypeOf,
  text,
  union,
} from '../base/schema.ts'
import type { ClusterStats, ClusterStatus, Location } from '../node/status/types.ts'
import { operations } from '../operations/operations.ts'
import type { RestoreReport } from '../placement/restore.ts'
import type { LaneCounts, Outcome } from '../routing/data-plane.ts'
import { deadline } from './channel.ts'
import type { PackedError } from './errors.ts'
import type { Setup } from './setup.ts'

/** Any plain data. It is slow, so the calls that come by the thousand have schemas of their own. */
function cloned<T>(): Schema<T> {
  return { put: (value, sink) => bytes.put(serialize(value), sink), take: (source) => deserialize(bytes.take(source)) }
}

function optional<T>(inner: Schema<T>): Schema<T | undefined> {
  const { put, take } = nullable(inner)
  return { put: (value, sink) => put(value ?? null, sink), take: (source) => take(source) ?? undefined }
}

function nullOr<T>(inner: Schema<T | undefined>): Schema<T | undefined | null> {
  return nullable(inner)
}

const nothing: Schema<void> = { put: (_, sink) => sink.flag(false), take: (source) => void source.flag() }
const range = struct({ gte: text, lt: text })
const position = struct({ version: number, seen: number })
const positions = list(position)
const recordFields = { value: bytes, version: number, expiresAt: number }
const found = optional(struct(recordFields))
const effect = struct({ key: text, value: bytesOrNull, version: number, ordinal: number })
const changesFields = { part: number, effects: list(effect), position }
const runFields = { node: number, runId: number }
const feedEdits = struct({ feed: number, edits: list(struct({ range, wanted: flag })) })

const applied = struct({ numbers: added(list(number)), version: number })
const refused = struct({ refusal: added(text), version: number, key: text })

const outcome: Schema<Outcome> = {
  put(value, sink) {
    sink.flag(value.applied)
    if (value.applied) applied.put(value, sink)
    else refused.put(value, sink)
  },
  take(source) {
    if (!source.flag()) return { applied: false, ...refused.take(source) }
    const { version, numbers } = applied.take(source)
    return numbers ? { applied: true, version, numbers } : { applied: true, version }
  },
}

const method = <Input, Output>(input: Schema<Input>, output: Schema<Output>) => ({ input, output })

const lines = list(struct({ units: list(number), served: flag, down: flag }))

/** The application's thread numbers the snapshots, scans, feeds and reservations that the node holds for it. */
const METHODS = {
  open: method(cloned<Setup>(), nothing),
  close: method(nothing, nothing),
  crash: method(nothing, nothing),
  locate: method(text, cloned<Location>()),
  status: method(nothing, cloned<ClusterStatus>()),
  stats: method(list(number), cloned<ClusterStats>()),
  remove: method(text, nothing),
  settled: method(nothing, nothing),
  leave: method(nothing, nothing),
  safeToStop: method(optional(text), struct({ safe: flag, reason: text })),
  takeRestoreTurn: method(nothing, flag),
  reportRestore: method(cloned<RestoreReport>(), flag),
  identity: method(nothing, struct({ cluster: text, parts: number, version: number })),
  wall: method(nothing, number),
  get: method(text, found),
  getLocal: method(list(text), list(nullOr(found))),
  write: method(
    struct({
      operations,
      checks: list(struct({ key: text, version: number, value: bytesOrNull })),
      writes: list(struct({ key: text, value: bytesOrNull, ttl: number, expiresAt: number })),
      reservation: number,
    }),
    outcome,
  ),
  settleWrites: method(text, nothing),
  reserve: method(struct({ reservation: number, keys: list(text) }), nothing),
  /** Ends once the snapshot is fixed, or has failed. */
  snapshot: method(
    struct({ snapshot: number, ranges: list(range), local: flag, parts: nullable(list(number)) }),
    nothing,
  ),
  snapshotPositions: method(number, positions),
  snapshotGetMany: method(struct({ snapshot: number, keys: list(text) }), list(found)),
  /** `range` is what the scan has yet to read. It gives the bytes of a `Page`. */
  scan: method(struct({ snapshot: number, scan: number, range, reverse: flag, values: flag, limit: number }), bytes),
  positions: method(nothing, positions),
  openFeed: method(feedEdits, nothing),
  editFeed: method(feedEdits, nothing),
  /** Gives nothing if this node does not hold that feed. */
  feed: method(number, optional(list(struct({ ...changesFields, from: position, edits: number })))),
  history: method(
    struct({ ranges: list(range), from: list(struct({ part: number, position })) }),
    list(struct(changesFields)),
  ),
  rebase: method(number, nothing),
  ready: method(nothing, nothing),
  ownRun: method(nothing, struct({ ...runFields, member: text })),
  untilGone: method(struct({ run: struct(runFields), key: text, asStandby: flag }), nothing),
  untilCutOff: method(text, nothing),
  lines: method(lines, lines),
  allowance: method(cloned<LaneCounts>(), cloned<LaneCounts>()),
}

export type Method = keyof typeof METHODS
export type InputOf<Name extends Method> = TypeOf<(typeof METHODS)[Name]['input']>
export type OutputOf<Name extends Method> = TypeOf<(typeof METHODS)[Name]['output']>

/** One method's input or output. */
export interface Payload {
  method: Method
  value: unknown
}

function payload(side: 'input' | 'output'): Schema<Payload> {
  const names = Object.keys(METHODS) as Method[]
  const tags = new Map(names.map((name, tag) => [name, tag]))
  const schemaOf = (name: Method) => METHODS[name][side] as Schema<unknown>
  return {
    put({ method, value }, sink) {
      sink.number(tags.get(method) as number)
      schemaOf(method).put(value, sink)
    },
    take(source) {
      const method = names[source.number()] as Method
      return { method, value: schemaOf(method).take(source) }
    },
  }
}

export const toNode = union({
  call: { id: number, deadline, signal: oneOf('none', 'live', 'aborted'), isRestore: flag, input: payload('input') },
  abort: { id: number },
  /** Of a snapshot, a feed or a reservation. */
  release: { id: number },
  beginClosing: {},
  /** `trouble` is empty unless `discover` has failed. */
  discovered: { id: number, addresses: list(text), trouble: text },
})

export const toApplication = union({
  /** The thread has loaded its program. */
  loaded: {},
  /** The application's `discover` is to be asked. */
  discover: { id: number },
  done: { id: number, output: payload('output') },
  /** Without `error`, it failed with the same one as the last call that failed. */
  failed: { id: number, error: nullable(cloned<PackedError>()) },
  log: { level: oneOf('debug', 'info', 'warn', 'error'), fields: cloned<object>(), message: text },
  event: { name: oneOf('takeover', 'handback', 'member', 'alarm'), event: cloned<unknown>() },
})

export type ToNode = TypeOf<typeof toNode>
export type ToApplication = TypeOf<typeof toApplication>
