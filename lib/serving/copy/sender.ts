import PQueue from 'p-queue'
import { randomId } from '../../base/clock.ts'
import { codeOf } from '../../base/errors.ts'
import { decode, encode } from '../../base/schema.ts'
import { initialState, type PartState, partState } from '../../protocol/part-state.ts'
import type { Query, ReplyOf } from '../../protocol/queries.ts'
import { COMPLETE_VERSION } from '../../protocol/versions.ts'
import { Digests } from '../../storage/rows/digests.ts'
import { partOfRawRow } from '../../storage/rows/format.ts'
import { Page } from '../../storage/rows/page.ts'
import { checkDigests } from '../../storage/rows/scrub.ts'
import type { Uses } from '../context.ts'
import type { Part } from '../part/part.ts'
import { Pass } from './pass.ts'

type Context = Uses<
  | 'clock'
  | 'random'
  | 'logger'
  | 'timeouts'
  | 'limits'
  | 'waits'
  | 'roster'
  | 'detector'
  | 'querier'
  | 'rows'
  | 'parts'
  | 'fail'
  | 'format'
>

const INSTALL_FACTOR = 6
/** A pass takes some milliseconds for so many rows, and waits one for a quiet map. */
const ROWS_PER_QUIET_MS = 250

export interface CopyStatus {
  /** The id of the member that sends it. */
  from: string
  /** The id of the member that receives it. */
  to: string
  /** The number after the last data part is the cluster map's own. */
  parts: number[]
  /** Sent so far. */
  rows: number
  /** The rows to send in all. */
  totalRows: number
  /** Sent so far. */
  bytes: number
}

interface Copy extends Pick<CopyStatus, 'rows' | 'totalRows' | 'bytes'> {
  node: number
  token: number
  /** By part, the index that is being copied. The log after it is kept for the receiver. */
  indexes: Map<number, number>
  states: Map<number, PartState>
  chunks: number
  abandoned: boolean
}

/** Streams parts to the replicas that the log cannot catch up. One pass over the store serves many parts and receivers. */
export class CopySender {
  readonly #context: Context
  readonly #queue = new PQueue({ concurrency: 2 })
  /** By receiver. */
  readonly #copies = new Map<number, Copy>()
  readonly #copyRequests = new Map<number, Set<number>>()
  /** Those that the next pass will take. */
  readonly #queued: Copy[] = []
  #partsPerCopy = Infinity
  #map: { version: number | undefined; since: number } = { version: undefined, since: 0 }
  #neededSince = Infinity

  constructor(context: Context) {
    this.#context = context
  }

  get isBusy(): boolean {
    return this.#copies.size > 0
  }

  status(): CopyStatus[] {
    const { roster } = this.#context
    return Array.from(this.#copies, ([node, { indexes, rows, totalRows, bytes }]) => {
      return {
        from: roster.nameOf(roster.self),
        to: roster.nameOf(node),
        parts: [...indexes.keys()],
        rows,
        totalRows,
        bytes,
      }
    }).filter(({ parts }) => parts.length > 0)
  }

  /** The index after which this part's log must be kept for a copy. */
  keepAfter(part: number): number {
    let index = Infinity
    for (const [node, { indexes }] of this.#copies) {
      const match = this.#context.parts.get(part)?.replica.master?.peers.get(node)?.match ?? 0
      index = Math.min(index, Math.max(indexes.get(part) ?? Infinity, match))
    }
    return index
  }

  /** The log has outgrown its room during a copy: give up, and try fewer parts at a time. */
  overrun(): void {
    for (const copy of this.#copies.values()) {
      if (copy.indexes.size === 0) continue
      this.#partsPerCopy = Math.ceil(copy.indexes.size / 2)
      copy.abandoned = true
      copy.indexes.clear()
    }
  }

  requestCopy(node: number, part: number): void {
    this.#copyRequests.set(node, (this.#copyRequests.get(node) ?? new Set<number>()).add(part))
  }

  tick(): void {
    const { parts, fail, detector, random } = this.#context
    const nodes = new Set(this.#copyRequests.keys())
    for (const { replica } of parts.values()) {
      for (const [node, { state }] of replica.master?.peers ?? []) if (state === 'copying') nodes.add(node)
    }
    const receivers = [...nodes].filter((node) => !this.#copies.has(node) && detector.reaches(node))
    if (!this.#isPassDue(receivers.length > 0)) return
    for (const node of receivers) {
      const counts = { chunks: 0, rows: 0, totalRows: 0, bytes: 0 }
      const copy = { node, token: randomId(random), indexes: new Map(), states: new Map(), abandoned: false, ...counts }
      this.#copies.set(node, copy)
      this.#queued.push(copy)
    }
    if (this.#queue.size === 0) this.#queue.add(() => this.#pass(this.#queued.splice(0))).catch(fail)
  }

  /**
   * Members often come or go together, and each changes the map and with it what is to be copied. So a pass lets the
   * map come to rest, for a share of the time that it would itself take.
   */
  #isPassDue(isNeeded: boolean): boolean {
    const { clock, timeouts, roster, rows } = this.#context
    const now = clock.now()
    if (roster.map?.version !== this.#map.version) this.#map = { version: roster.map?.version, since: now }
    this.#neededSince = isNeeded ? Math.min(this.#neededSince, now) : Infinity
    if (!isNeeded) return false
    const quietMs = Math.min(timeouts.copyQuiet, Math.floor(rows.size / ROWS_PER_QUIET_MS))
    return now >= Math.min(this.#map.since + quietMs, this.#neededSince + timeouts.copyLatest)
  }

  async #pass(copies: Copy[]): Promise<void> {
    const { rows, clock, fail } = this.#context
    const began = clock.now()
    const snapshot = await rows.snapshot(() => copies.forEach((copy) => void this.#chooseParts(copy)))
    const receivers = copies.map(({ node }) => node)
    const pass = new Pass(this.#context, snapshot, receivers)
    let sending = copies.length
    const carryOut = async (copy: Copy) => {
      const installed = await this.#send(copy, pass).finally(() => {
        pass.leave(copy.node)
        if (--sending === 0) snapshot.close()
      })
      if (!installed) return
      await this.#awaitCatchUp(copy, clock.now() - began)
      if (!copy.abandoned) this.#partsPerCopy *= 2
    }
    await Promise.all(
      copies.map((copy) =>
        carryOut(copy)
          .catch((error) => codeOf(error) === 'RING_TIMEOUT' || fail(error))
          .finally(() => this.#copies.delete(copy.node)),
      ),
    )
  }

  /** At the moment of the snapshot. */
  #chooseParts({ node, states, indexes }: Copy): void {
    const { parts, roster } = this.#context
    const witness = roster.member(node)?.role === 'witness'
    const copyRequests = this.#copyRequests.get(node)
    this.#copyRequests.delete(node)
    const needs = ({ machine, replica, number }: Part) =>
      machine.holdsRecords && (replica.master?.peers.get(node)?.state === 'copying' || copyRequests?.has(number))
    for (const { number, machine, replica } of [...parts.values()].filter(needs).slice(0, this.#partsPerCopy)) {
      const { applied, replicaSet } = machine.summary
      const bare = initialState(0, [], true)
      const state = witness ? { ...bare, summary: { ...bare.summary, applied, replicaSet } } : machine.state()
      states.set(number, decode(partState, encode(partState, state)))
      indexes.set(number, applied.index)
      if (witness) replica.master?.raiseWitnessBase(applied.index)
    }
  }

  /** Tells whether the receiver has installed it. */
  async #send(copy: Copy, pass: Pass): Promise<boolean> {
    const { parts, logger, roster } = this.#context
    const { node, token, states } = copy
    const offered = Array.from(copy.indexes, ([part, index]) => ({ part, index }))
    try {
      if (offered.length === 0) return false
      let offer = await this.#ask(copy, { type: 'offer', token, parts: offered })
      while (offer?.state === 'clearing') offer = await this.#ask(copy, { type: 'offer', token, parts: offered })
      const taken = offer?.parts.filter((part) => states.has(part)) ?? []
      const list = Array.from(states, ([part, state]) => ({ part, state })).filter(({ part }) => taken.includes(part))
      const [first] = list
      if (!first || (!first.state.witness && !(await this.#stream(copy, pass, taken)))) return false
      pass.leave(node)
      const { chunks } = copy
      // These rows may be of a version whose map has yet to come here. The query makes the receiver raise its format.
      const version = Math.max(roster.clusterVersion, this.#context.format())
      if (version >= COMPLETE_VERSION && !(await this.#ask(copy, { type: 'complete', token, chunks }))) return false
      if (!(await this.#ask(copy, { type: 'install', token, states: list }))) return false
      logger.info({ to: roster.nameOf(node), parts: taken, rows: copy.rows }, 'Copied parts')
      return true
    } finally {
      for (const { part, index } of offered) parts.get(part)?.replica.master?.probe(node, index)
    }
  }

  /** The log stays while the receiver installs the copy, which takes a few times as long as sending it did. */
  async #awaitCatchUp({ node, indexes }: Copy, sendingMs: number): Promise<void> {
    const { parts, waits, timeouts, detector } = this.#context
    const follows = (part: number) => {
      const master = parts.get(part)?.replica.master
      const state = master?.peers.get(node)?.state
      return state === 'probing' || (state === 'streaming' && !master?.caughtUp(node))
    }
    const done = () => !detector.reaches(node) || ![...indexes.keys()].some(follows)
    await waits.atMost(timeouts.copyCatchUp + INSTALL_FACTOR * sendingMs, done)
  }

  async #stream(copy: Copy, pass: Pass, parts: number[]): Promise<boolean> {
    const { digests } = pass.snapshot
    const wanted = new Set(parts)
    const sent = new Digests()
    copy.totalRows = parts.reduce((sum, part) => sum + digests.rows(part), 0)
    for await (const unchecked of pass.pages(copy.node, parts)) {
      // A row whose damage makes it seem another part's is found to be missing at the end.
      const own = unchecked.filter((entry) => wanted.has(partOfRawRow(entry[1])))
      const page = Page.checked(own)
      const rows = own.map((entry, at) => ({ key: entry[0], row: page.row(at) }))
      // An empty chunk still tells the receiver that the copy is alive.
      if (!(await this.#ask(copy, { type: 'chunk', token: copy.token, sequence: ++copy.chunks, rows }))) return false
      let bytes = 0
      for (const { key, row } of rows) {
        sent.count(row, 1)
        bytes += key.length + row.length
      }
      copy.rows += rows.length
      copy.bytes += bytes
      await pass.restAfter(bytes)
    }
    // Rows that have gone missing here must not go missing there as well.
    checkDigests(sent, digests, parts)
    return true
  }

  /** Goes on where it was after a broken link, as long as the receiver is soon back. */
  async #ask<Q extends Query>(copy: Copy, query: Q): Promise<ReplyOf<Q['type']> | undefined> {
    const { waits, timeouts, detector, querier } = this.#context
    const { node } = copy
    for (;;) {
      await waits.until(() => detector.reaches(node), waits.within(timeouts.copyReconnect))
      if (copy.abandoned) return undefined
      const reply = await querier.ask(node, query, waits.within(timeouts.copyQuery)).catch(() => undefined)
      if (reply || detector.reaches(node)) return reply
    }
  }
}
