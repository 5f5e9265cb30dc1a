import { ignore } from '../base/waiting.ts'
import type { ClusterClock, Reading } from '../cluster/cluster-clock.ts'
import type { Mesh } from '../cluster/mesh.ts'
import type { Router } from '../routing/router.ts'
import type { Inspection } from './status/inspection.ts'

/** How often a member is asked: as a rule, and while its clock differs or calls wait on a part that nobody serves. */
const QUIET_MS = 10_000
const TROUBLED_MS = 1000
/** An answer that took longer says too little about the time. */
const SLOWEST_ANSWER_MS = 2000

interface Polled {
  /** The run of the member's process. */
  runId: number
  askedAt: number
  asking: boolean
  answered: boolean
  /** Absent for a member of the first release, which does not tell the time. */
  reading: Reading | undefined
  /** The reading agreed with this node's clock when it came. */
  agreed: boolean
  blocked: NonNullable<Inspection['blocked']>
}

/** Asks each member now and then for what hellos do not carry: its wall clock, and its blocked transactions. */
export class PeerPoller {
  readonly #clock: ClusterClock
  readonly #mesh: Mesh
  readonly #router: Router
  readonly #patienceMs: number
  readonly #members = new Map<number, Polled>()

  constructor(clock: ClusterClock, mesh: Mesh, router: Router, patienceMs: number) {
    this.#clock = clock
    this.#mesh = mesh
    this.#router = router
    this.#patienceMs = patienceMs
  }

  /** A majority of clocks has been seen, or else every one that there is to see. */
  get knowsTime(): boolean {
    return this.#clock.confirmed || this.#reached().every((node) => this.#members.get(node)?.answered)
  }

  /** Asks the members that have just come within reach, without waiting for a tick. */
  meet(): void {
    for (const node of this.#reached()) {
      const runId = this.#mesh.views.reached(node)?.hello.runId ?? 0
      if (this.#members.get(node)?.runId !== runId) this.#ask(node, this.#begin(node, runId))
    }
  }

  tick(): void {
    const mesh = this.#mesh
    const { routes, busy } = this.#router
    const now = this.#clock.now()
    const stuck = busy && mesh.placements.some((_, part) => routes.of(part).master === 0)
    if (stuck && mesh.self > 0 && !this.#members.has(mesh.self)) this.#begin(mesh.self, mesh.runId)
    for (const [node, member] of this.#members) {
      if (!mesh.reaches(node)) this.#members.delete(node)
      else if (!member.asking && now - member.askedAt >= this.#interval(member, stuck)) this.#ask(node, member)
    }
    this.meet()
    this.#conclude()
  }

  #reached(): number[] {
    const { map, self } = this.#mesh
    return map?.members.flatMap(({ no }) => (no !== self && this.#mesh.reaches(no) ? [no] : [])) ?? []
  }

  #begin(node: number, runId: number): Polled {
    const unknown = { askedAt: -Infinity, asking: false, answered: false, reading: undefined, agreed: true }
    const member = { runId, ...unknown, blocked: [] }
    this.#members.set(node, member)
    return member
  }

  #interval({ answered, reading, agreed, blocked }: Polled, stuck: boolean): number {
    const differs = reading !== undefined && !this.#clock.agreesWith(reading)
    // This node's clock has jumped since. If the others have too, it should not be outvoted for long.
    if (!answered || (differs && agreed)) return 0
    return differs || stuck || blocked.length > 0 ? TROUBLED_MS : QUIET_MS
  }

  #ask(node: number, member: Polled): void {
    const { querier, waits } = this.#router
    if (waits.closed) return
    const askedAt = this.#clock.now()
    member.asking = true
    const take = (json: string) => {
      const { time, blocked = [] }: Inspection = JSON.parse(json)
      const heardAt = this.#clock.now()
      Object.assign(member, { askedAt, answered: true, blocked })
      if (time && node !== this.#mesh.self && (heardAt - askedAt < SLOWEST_ANSWER_MS || !member.reading)) {
        member.reading = { ...time, askedAt, heardAt }
        member.agreed = this.#clock.agreesWith(member.reading)
      }
      this.#conclude()
    }
    querier
      .ask(node, { type: 'inspect' }, waits.within(this.#patienceMs))
      .then((reply) => reply && take(reply.json))
      .catch(ignore)
      .then(() => {
        member.asking = false
      })
  }

  #conclude(): void {
    const { map, self } = this.#mesh
    const members = [...this.#members.values()]
    const readings = members.flatMap(({ reading }) => reading ?? [])
    if (self > 0 && map?.members.length === 1) this.#clock.trustOwn()
    else this.#clock.vote(readings, self > 0)
    this.#router.routes.blocked = members.flatMap(({ blocked }) => blocked)
  }
}
