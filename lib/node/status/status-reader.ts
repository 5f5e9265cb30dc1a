import { groupBy, upTo } from '../../base/collections.ts'
import { type Key, partOf } from '../../base/data.ts'
import { ignore } from '../../base/waiting.ts'
import type { Mesh } from '../../cluster/mesh.ts'
import type { ClusterMap, Member } from '../../placement/map.ts'
import { dependsOnOneDisk, readQuorum, votersOf } from '../../quorum/votes.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Router } from '../../routing/router.ts'
import type { Inspection, ServedPart } from './inspection.ts'
import type { Alarm, ClusterStatus, HalfStatus, Location, MemberStatus } from './types.ts'

/** The cluster as seen from one member or client: `locate` and `status`. */
export class StatusReader {
  readonly #mesh: Mesh
  readonly #router: Router
  readonly #patienceMs: number
  #linked: Promise<void> | undefined

  constructor(mesh: Mesh, router: Router, patienceMs: number) {
    this.#mesh = mesh
    this.#router = router
    this.#patienceMs = patienceMs
  }

  async locate(key: Key, call: Call): Promise<Location> {
    const mesh = this.#mesh
    const { routes, waits } = this.#router
    const part = partOf(key, (await this.#map(call)).settings.parts)
    await waits.until(() => routes.of(part).master !== 0, waits.within(this.#patienceMs)).catch(ignore)
    const { master } = routes.of(part)
    const { owner, half } = mesh.placements[part] ?? { owner: 0, half: 'DCL' }
    const { voters, r, w } = this.#inForce(part)
    const replicas = voters.map(({ node, votes }) => ({ id: mesh.nameOf(node), votes }))
    return { part, half, owner: mesh.nameOf(owner), serving: master ? mesh.nameOf(master) : undefined, replicas, r, w }
  }

  async status(call: Call, own: Alarm[]): Promise<ClusterStatus> {
    const mesh = this.#mesh
    const { querier, waits } = this.#router
    if (!mesh.map && mesh.self === 0)
      return { healthy: false, layout: 'ring', members: [], halves: [], copies: [], alarms: own }
    const asked = await this.#map(call)
    if (mesh.self < 0) await this.#awaitLinks(asked)
    const inspections = await Promise.all(
      asked.members.map(async ({ no }): Promise<Inspection | undefined> => {
        const reply = await querier.ask(no, { type: 'inspect' }, waits.within(this.#patienceMs)).catch(ignore)
        return reply ? JSON.parse(reply.json) : undefined
      }),
    )
    if (waits.closed) throw waits.closed
    const map = mesh.map ?? asked
    const answers = inspections.filter((inspection) => inspection !== undefined)
    const served = new Map<number, ServedPart>()
    for (const one of answers.flatMap((inspection) => inspection.served)) {
      if (one.epoch === this.#router.routes.of(one.part).epoch) served.set(one.part, one)
    }
    const informed = asked.members.every(({ state }, at) => {
      const version = inspections[at]?.mapVersion
      return state === 'closed' ? version === undefined : state === 'active' && version === map.version
    })
    const copies = answers.flatMap((inspection) => inspection.copies)
    const { columns } = map.settings
    return {
      healthy: informed && copies.length === 0 && mesh.placements.every((_, part) => served.get(part)?.healthy),
      layout: columns > 0 ? { grid: { columns } } : 'ring',
      members: map.members.map((member) => this.#member(member)),
      halves: this.#halves(map, served),
      copies,
      alarms: [...this.alarms(), ...answers.flatMap(({ alarms }) => alarms)],
    }
  }

  stateOf({ no, state }: Member): MemberStatus['state'] {
    return state !== 'active' ? state : this.#mesh.reaches(no) ? 'up' : 'down'
  }

  /** The alarms that anyone can tell from the hellos. */
  alarms(): Alarm[] {
    const mesh = this.#mesh
    const { routes } = this.#router
    const alarms: Alarm[] = []
    for (const { no, id } of mesh.map?.members ?? []) {
      const message = 'It cannot be reached. Start it again, or remove it if it is gone for good.'
      if (!mesh.reaches(no)) alarms.push({ kind: 'member-down', member: id, message })
    }
    const parts = upTo(mesh.map?.settings.parts ?? 0)
    const unserved = parts.filter((part) => routes.of(part).master === 0)
    if (unserved.length > 0) {
      const which = unserved.length === parts.length ? 'any part' : `parts ${unserved.join(', ')}`
      const message = `Nobody serves ${which}. Bring back their replicas, or see force-recover.`
      alarms.push({ kind: 'no-quorum', member: undefined, message })
    }
    const exposed = parts.filter((part) => routes.of(part).replicaSet.sets.some(dependsOnOneDisk))
    if (exposed.length > 0) {
      const which = exposed.length === parts.length ? 'every part' : `parts ${exposed.join(', ')}`
      const message = `An acknowledged write to ${which} can depend on one disk, so losing that disk can lose the write.`
      alarms.push({ kind: 'single-disk', member: undefined, message })
    }
    return alarms
  }

  async #map(call: Call): Promise<ClusterMap> {
    for (;;) {
      if (this.#mesh.map) return this.#mesh.map
      await this.#router.identity(call)
    }
  }

  /** A new client has the map from one member, and would call the others down until it has linked to them too. */
  #awaitLinks({ members }: ClusterMap): Promise<void> {
    const mesh = this.#mesh
    const { waits } = this.#router
    const linked = () => {
      const heard = members.flatMap(({ no }) => mesh.views.reached(no)?.hello ?? [])
      return heard.length > 0 && heard.every(({ links }) => links.every((node) => mesh.reaches(node)))
    }
    this.#linked ??= waits.until(linked, waits.within(this.#patienceMs)).catch(ignore)
    return this.#linked
  }

  #member(member: Member): MemberStatus {
    const mesh = this.#mesh
    const { id, address, role, units, no } = member
    const links = no === mesh.self ? mesh.views.links : (mesh.views.reached(no)?.hello.links ?? [])
    return {
      id,
      address,
      role,
      units: [...units],
      state: this.stateOf(member),
      links: links.map((node) => mesh.nameOf(node)),
    }
  }

  /** The voters as now in force, or where the map wants them if no replica is reached. */
  #inForce(part: number): { voters: { node: number; votes: number }[]; r: number; w: number } {
    const { sets } = this.#router.routes.of(part).replicaSet
    const { seats = [], w = 0 } = this.#mesh.placements[part] ?? {}
    const planned = { voters: seats.map((seat) => ({ ...seat, incarnation: 0 })), w }
    const set = sets.at(-1) ?? planned
    const voters = new Map(votersOf([...sets, set]).map((voter) => [voter.node, voter]))
    return { voters: [...voters.values()], r: readQuorum(set), w: set.w }
  }

  #halves(map: ClusterMap, served: Map<number, ServedPart>): HalfStatus[] {
    const mesh = this.#mesh
    const halves = groupBy(
      upTo(map.settings.parts),
      (part) => `${mesh.placements[part]?.owner} ${mesh.placements[part]?.half}`,
    )
    return map.members.flatMap(({ no, id }) =>
      (['DCL', 'DCR'] as const).flatMap((half): HalfStatus[] => {
        const parts = halves.get(`${no} ${half}`)
        if (!parts) return []
        const [master, another] = new Set(parts.map((part) => this.#router.routes.of(part).master))
        const replicas = new Map<number, HalfStatus['replicas'][number]>()
        for (const part of parts) {
          for (const { node, votes } of this.#inForce(part).voters) {
            const replica = replicas.get(node) ?? { id: mesh.nameOf(node), votes, voting: true, lag: 0 }
            replica.voting &&= this.#router.routes.of(part).voters.some((voter) => voter.node === node)
            replica.lag += served.get(part)?.replicas.find((known) => known.node === node)?.lag ?? 0
            replicas.set(node, replica)
          }
        }
        const { r, w } = this.#inForce(parts[0] ?? 0)
        const serving = master && another === undefined ? mesh.nameOf(master) : undefined
        return [{ owner: id, half, parts, serving, replicas: [...replicas.values()], r, w }]
      }),
    )
  }
}
