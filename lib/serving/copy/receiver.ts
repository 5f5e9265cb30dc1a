import PQueue from 'p-queue'
import type { Range } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import { FOREVER } from '../../base/waits.ts'
import { type QueryOf, type Reply, UNABLE } from '../../protocol/queries.ts'
import { COMPLETE_VERSION } from '../../protocol/versions.ts'
import { StateMachine } from '../../state/state-machine.ts'
import type { Row } from '../../storage/disk.ts'
import {
  checkRow,
  MIXED_RANGES,
  makeRow,
  OWN,
  ownRangesOf,
  partOfKey,
  partOfRow,
  payloadOf,
  STAGED,
  stagedKey,
  stagedRange,
  unstagedKey,
} from '../../storage/rows/format.ts'
import type { Uses } from '../context.ts'
import type { Part } from '../part/part.ts'

type Context = Uses<
  | 'clock'
  | 'timeouts'
  | 'limits'
  | 'waits'
  | 'roster'
  | 'routes'
  | 'detector'
  | 'rows'
  | 'parts'
  | 'changed'
  | 'fail'
  | 'requireFormat'
>

interface Incoming {
  parts: Map<number, Part>
  /** Those whose replicas are empty. Their rows go straight to their places. */
  direct: Set<number>
  heardAt: number
  sequence: number
  cleared: boolean
  /** Every chunk is here. A late offer can bring back a copy whose chunks have been thrown away. */
  complete: boolean
  installed: Promise<Reply> | undefined
}

/**
 * Receives copies. Rows are staged beside the old ones, which go only once the whole copy is on disk: a replica that
 * lags may be half of the last whole state, with a witness's log the other half. An empty replica has no old rows,
 * and takes the new ones directly. Nothing reads those before its state is on disk, and a restart until then deletes them.
 */
export class CopyReceiver {
  readonly #context: Context
  /** Every pass that deletes or moves rows in bulk, in order. Nothing else writes to the rows that a pass is about. */
  readonly #queue = new PQueue({ concurrency: 1 })
  readonly #incoming = new Map<number, Incoming>()
  /** Dropped parts whose rows are still here, with the time of the drop. A new copy of one deletes them itself. */
  readonly #discarded = new Map<number, number>()
  /** When a part was last dropped or being sent from here, or was seen to be on its way elsewhere. */
  #movedAt = 0

  constructor(context: Context) {
    this.#context = context
  }

  /** Takes up what a restart interrupted. `orphans` are parts that have rows here and no replica. */
  resume(orphans: number[]): void {
    const installing = [...this.#context.parts.values()].filter(({ machine }) => machine.installing)
    const needed = new Set(installing.map(({ number }) => number))
    this.#enqueue(() => this.#delete([STAGED], ([key]) => !needed.has(partOfKey(key))))
    this.discard(orphans)
    if (installing.length === 0) return
    rare('a restart takes up the installing of a copy')
    this.#enqueue(() => this.#install(installing))
  }

  /** Has the rows of dropped parts deleted. */
  discard(parts: number[]): void {
    this.#movedAt = this.#context.clock.now()
    for (const part of parts) this.#discarded.set(part, this.#movedAt)
  }

  async offer({ token, parts: offered }: QueryOf<'offer'>): Promise<Reply> {
    const { parts, clock, waits, timeouts } = this.#context
    let incoming = this.#incoming.get(token)
    if (!incoming) {
      const busy = [...this.#incoming.values()].flatMap((other) => (other.installed ? [] : [...other.parts.keys()]))
      const taken = offered.flatMap(({ part: number, index }) => {
        const part = parts.get(number)
        return part && gains(part, index) && !busy.includes(number) ? [[number, part] as const] : []
      })
      if (taken.length === 0) return { type: 'offer', state: 'ready', parts: [] }
      const fresh: Incoming = {
        parts: new Map(taken),
        direct: new Set(taken.flatMap(([number, { replica }]) => (replica.empty ? [number] : []))),
        heardAt: 0,
        sequence: 0,
        cleared: false,
        complete: false,
        installed: undefined,
      }
      this.#incoming.set(token, fresh)
      for (const number of fresh.direct) this.#discarded.delete(number)
      this.#enqueue(async () => {
        await this.#clear(fresh, [...fresh.parts.keys()])
        fresh.cleared = true
        waits.wake()
      })
      incoming = fresh
    }
    const copy = incoming
    copy.heardAt = clock.now()
    await waits.atMost(timeouts.clearStaged, () => copy.cleared)
    return { type: 'offer', state: copy.cleared ? 'ready' : 'clearing', parts: [...copy.parts.keys()] }
  }

  async chunk({ token, sequence, rows: received }: QueryOf<'chunk'>): Promise<Reply> {
    const { rows, clock } = this.#context
    const incoming = this.#incoming.get(token)
    if (!incoming?.cleared || incoming.installed || sequence > incoming.sequence + 1) return UNABLE
    incoming.heardAt = clock.now()
    if (sequence > incoming.sequence) {
      incoming.sequence = sequence
      for (const { key, row } of received) {
        const part = partOfRow(row)
        // The rows of a dropped part are being deleted.
        if (!incoming.parts.get(part)?.live) continue
        if (incoming.direct.has(part)) {
          rows.replace(key, null, checkRow(key, row))
        } else {
          const staged = stagedKey(part, key)
          rows.replace(staged, null, makeRow(staged, OWN, row))
        }
      }
    }
    await this.#makeRoom()
    return { type: 'chunk' }
  }

  async complete({ token, chunks }: QueryOf<'complete'>): Promise<Reply> {
    // The sender's cluster has this query's version, though the map that says so may have yet to come.
    await this.#context.requireFormat(COMPLETE_VERSION)
    const incoming = this.#incoming.get(token)
    if (!incoming?.cleared || incoming.sequence !== chunks) return UNABLE
    incoming.complete = true
    return { type: 'complete' }
  }

  install({ token, states }: QueryOf<'install'>): Promise<Reply> | Reply {
    const incoming = this.#incoming.get(token)
    if (!incoming?.cleared || (!incoming.complete && this.#context.roster.clusterVersion >= COMPLETE_VERSION))
      return UNABLE
    incoming.heardAt = this.#context.clock.now()
    incoming.installed ??= this.#switchOver(incoming, states)
    return incoming.installed
  }

  tick(isSending: boolean): void {
    const { clock, timeouts } = this.#context
    if (isSending || (this.#discarded.size > 0 && this.#somePartMoves())) this.#movedAt = clock.now()
    this.#deleteDiscarded()
    for (const [token, incoming] of this.#incoming) {
      if (clock.now() - incoming.heardAt < timeouts.abandonedCopy) continue
      this.#incoming.delete(token)
      if (!incoming.installed) this.#enqueue(() => this.#clear(incoming, [...incoming.parts.keys()]))
    }
  }

  #somePartMoves(): boolean {
    const { roster, routes, detector } = this.#context
    return roster.placements.some((_, part) => detector.report(routes.of(part).master, part)?.settled === false)
  }

  /** It takes a pass over the whole store, so it waits for a move to end. A member that leaves gives up its disk anyway. */
  #deleteDiscarded(): void {
    const { clock, timeouts, roster } = this.#context
    const [firstAt] = this.#discarded.values()
    if (firstAt === undefined || roster.member(roster.self)?.voluntary) return
    if (clock.now() < Math.min(this.#movedAt + timeouts.discardQuiet, firstAt + timeouts.discardLatest)) return
    const numbers = [...this.#discarded.keys()]
    this.#discarded.clear()
    this.#enqueue(() => this.#deleteParts(numbers))
  }

  async #switchOver(incoming: Incoming, states: QueryOf<'install'>['states']): Promise<Reply> {
    const { rows, limits, changed } = this.#context
    const switched: Part[] = []
    for (const { part: number, state } of states) {
      const part = incoming.parts.get(number)
      if (!part?.live || !gains(part, state.summary.applied.index)) continue
      const { replica } = part
      replica.stepDown()
      replica.installing = true
      part.machine = new StateMachine(
        number,
        { ...state, incarnation: replica.incarnation, installing: !incoming.direct.has(number) },
        rows,
        limits,
      )
      part.machine.touch()
      part.spilled.forget()
      switched.push(part)
    }
    const unused = [...incoming.parts].flatMap(([number, part]) => (switched.includes(part) ? [] : [number]))
    // The log may go on from the copy only once the copy would survive a crash.
    const restored = rows.flush().then(() => {
      for (const { replica, machine, number } of switched) {
        replica.restore(machine.summary.applied, machine.summary.replicaSet)
        changed(number)
      }
    })
    this.#enqueue(async () => {
      await restored
      await this.#clear(incoming, unused)
      await this.#install(switched)
    })
    await restored
    return { type: 'install' }
  }

  /** Safe to run again from the start after a crash: the staged rows stay until the part is marked whole. */
  async #install(parts: Part[]): Promise<void> {
    const { rows, changed } = this.#context
    const numbers = parts.flatMap(({ number, machine }) => (machine.installing ? [number] : []))
    await this.#deleteParts(numbers)
    await this.#each(numbers.map(stagedRange), ([staged, row]) => {
      const key = unstagedKey(staged)
      rows.replace(key, null, checkRow(key, payloadOf(row)))
    })
    for (const part of parts) {
      part.machine.installing = false
      part.machine.touch()
      changed(part.number)
      part.wake()
    }
    // A part that was handed back with a long log still to apply would keep its writers waiting.
    for (let round = 0; round < 2; round++) await this.#applied(parts)
    for (const { replica, number } of parts) {
      replica.installing = false
      changed(number)
    }
    await this.#delete(numbers.map(stagedRange))
  }

  /** Waits, for a while, until they have applied what is committed now. A witness applies late by design. */
  async #applied(parts: Part[]): Promise<void> {
    const { waits, timeouts } = this.#context
    const goals = parts.map((part) => ({ part, index: part.machine.witness ? 0 : part.replica.commit }))
    const done = () => goals.every(({ part, index }) => !part.live || part.machine.summary.applied.index >= index)
    await waits.atMost(timeouts.applyAfterCopy, done)
  }

  /** Deletes whatever a copy has left of these parts. */
  async #clear({ direct }: Incoming, numbers: number[]): Promise<void> {
    await this.#delete(numbers.map(stagedRange))
    await this.#deleteParts(numbers.filter((number) => direct.has(number)))
  }

  async #deleteParts(numbers: number[]): Promise<void> {
    if (numbers.length === 0) return
    const snapshot = await this.#context.rows.snapshot()
    snapshot.close()
    const parts = numbers.filter((part) => snapshot.digests.rows(part) > 0)
    if (parts.length === 0) return
    const doomed = new Set(parts)
    await this.#delete([...MIXED_RANGES, ...ownRangesOf(parts)], ([, row]) => doomed.has(partOfRow(row)))
  }

  #delete(ranges: Range[], doomed: (row: Row) => boolean = () => true): Promise<void> {
    return this.#each(ranges, (row) => {
      if (doomed(row)) this.#context.rows.delete(...row)
    })
  }

  async #each(ranges: Range[], visit: (row: Row) => void): Promise<void> {
    if (ranges.length === 0) return
    const { rows, limits } = this.#context
    const snapshot = await rows.snapshot()
    try {
      for (const range of ranges) {
        for await (const page of snapshot.largePages(range, limits.pageBytes)) {
          for (const row of page) visit(row)
          await this.#makeRoom()
        }
      }
    } finally {
      snapshot.close()
    }
  }

  /** Keeps well short of the point at which the foreground would have to wait for the store. */
  #makeRoom(): Promise<void> {
    const { rows, waits } = this.#context
    rows.flushIfDue()
    return waits.until(() => !rows.flushDue, FOREVER)
  }

  #enqueue(job: () => Promise<void>): void {
    this.#queue.add(job).catch(this.#context.fail)
  }
}

function gains({ replica }: Part, index: number): boolean {
  return !replica.installing && (replica.empty || index > replica.commit)
}
