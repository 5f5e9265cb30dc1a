import { groupBy } from '../../base/collections.ts'
import type { Mesh } from '../../cluster/mesh.ts'
import type { Routes } from '../../routing/routes.ts'
import type { PeerConfig } from '../config.ts'
import type { StatusReader } from './status-reader.ts'
import type { Alarm, MemberEvent } from './types.ts'

/** Turns what changes in the cluster into events and log lines. */
export class EventReporter {
  readonly #config: PeerConfig
  readonly #mesh: Mesh
  readonly #routes: Routes
  readonly #statusReader: StatusReader
  /** By part, the last master that was announced, and the one seen at the last tick. */
  readonly #announced: number[] = []
  #seen: number[] = []
  readonly #members = new Map<number, MemberEvent>()
  /** Since when each alarm has stood, or `Infinity` once it has been told. */
  #alarms = new Map<string, number>()
  #derived: Alarm[] = []
  #stale = true
  #version = -1
  #removed = false

  constructor(config: PeerConfig, mesh: Mesh, routes: Routes, statusReader: StatusReader) {
    this.#config = config
    this.#mesh = mesh
    this.#routes = routes
    this.#statusReader = statusReader
  }

  /** This member may learn of its removal from a refusal, and never see the map that lacks it. */
  noteRemoval(): void {
    this.#removed = true
    this.#stale = true
  }

  tick(own: Alarm[]): void {
    if (this.#stale || this.#version !== this.#routes.version) {
      this.#version = this.#routes.version
      this.#tellMembers()
      this.#tellService()
      // A removed member is refused by all, which says nothing about their health.
      this.#derived = this.#removed ? [] : this.#statusReader.alarms().filter(({ kind }) => kind !== 'single-disk')
    }
    if (own.length + this.#derived.length + this.#alarms.size > 0) this.#tellAlarms(own)
  }

  #tellMembers(): void {
    const members = this.#mesh.map?.members ?? []
    for (const member of members) {
      const known = this.#members.get(member.no)
      const gone = this.#removed && member.no === this.#mesh.self
      const event: MemberEvent = { id: member.id, state: gone ? 'removed' : this.#statusReader.stateOf(member) }
      this.#members.set(member.no, event)
      if (event.state !== (known?.state ?? 'down')) this.#tellMember(event)
    }
    for (const [no, { id, state }] of this.#members) {
      if (members.some((member) => member.no === no)) continue
      this.#members.delete(no)
      if (state !== 'removed') this.#tellMember({ id, state: 'removed' })
    }
  }

  #tellMember(event: MemberEvent): void {
    this.#config.logger.info({ ...event }, 'A member has changed state')
    this.#config.emit('member', { ...event })
  }

  /** A half's parts move one by one, so a move is told once a tick has passed with no more of them. */
  #tellService(): void {
    const mesh = this.#mesh
    const placements = mesh.placements.slice(0, -1)
    const masters = placements.map((_, part) => this.#routes.of(part).master)
    const unsteady = placements.filter((_, part) => masters[part] !== this.#seen[part])
    this.#stale = unsteady.length > 0
    this.#seen = masters
    const moves = placements.flatMap(({ owner, half }, part) => {
      const [from, to] = [this.#announced[part] ?? this.#routes.formerMaster(part), masters[part]]
      if (!to || to === from || unsteady.some((other) => other.owner === owner && other.half === half)) return []
      this.#announced[part] = to
      return from ? [{ owner, half, part, from, to }] : []
    })
    for (const group of groupBy(moves, ({ owner, half, from, to }) => `${owner} ${half} ${from} ${to}`).values()) {
      const [move] = group
      if (!move) continue
      const { owner, half, from, to } = move
      const parts = group.map(({ part }) => part)
      const event = { owner: mesh.nameOf(owner), half, parts, from: mesh.nameOf(from), to: mesh.nameOf(to) }
      this.#config.logger.info({ ...event }, to === owner ? 'A half was handed back' : 'A half was taken over')
      this.#config.emit(to === owner ? 'handback' : 'takeover', event)
    }
  }

  #tellAlarms(own: Alarm[]): void {
    const { clock, suspectAfter, logger, emit } = this.#config
    const standing = new Map<string, number>()
    for (const alarm of [...own, ...this.#derived]) {
      const name = `${alarm.kind} ${alarm.member}`
      const since = this.#alarms.get(name) ?? clock.now()
      // These hold for a moment in every start and takeover.
      const passing = ['member-down', 'no-quorum', 'unobserved'].includes(alarm.kind)
      const due = clock.now() - since >= (passing ? 2 * suspectAfter : 0)
      standing.set(name, due ? Infinity : since)
      if (!due) continue
      logger.warn({ kind: alarm.kind, member: alarm.member, detail: alarm.message }, 'Alarm')
      emit('alarm', { ...alarm })
    }
    this.#alarms = standing
  }
}
