import { Mutex } from 'async-mutex'
import { MAP_KEY } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import type { Mesh } from '../../cluster/mesh.ts'
import { addMember, beginRemoval } from '../../placement/changes.ts'
import type { ClusterMap, MemberSpec } from '../../placement/map.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Router } from '../../routing/router.ts'

/** The map is one record, changed like any other: read, edit, and write if it is still at that version. */
export class MapEditor {
  readonly #mesh: Mesh
  readonly #router: Router
  readonly #mutex = new Mutex()

  constructor(mesh: Mesh, router: Router) {
    this.#mesh = mesh
    this.#router = router
  }

  get busy(): boolean {
    return this.#mutex.isLocked()
  }

  /** `edit` returns nothing if there is nothing to change, and may run more than once. */
  change(edit: (map: ClusterMap) => ClusterMap | undefined, call: Call): Promise<void> {
    return this.#mutex.runExclusive(async () => {
      for (;;) {
        const record = await this.#router.get(MAP_KEY, call)
        // Until its first change the map is the founding one, which every member has.
        const map: ClusterMap | undefined = record ? JSON.parse(record.value.toString()) : this.#mesh.map
        if (!map) return
        this.#mesh.adoptMap(map)
        const next = edit(map)
        if (!next) return
        const checks = [{ key: MAP_KEY, version: record?.version ?? 0, value: null }]
        const writes = [{ key: MAP_KEY, value: Buffer.from(JSON.stringify(next)), ttl: 0, expiresAt: 0 }]
        if ((await this.#router.write({ checks, writes }, call)).applied) return this.#mesh.adoptMap(next)
      }
    })
  }

  add(spec: MemberSpec, call: Call): Promise<void> {
    return this.change((map) => {
      if (map.members.some(({ id }) => id === spec.id)) return undefined
      const other = map.members.find(({ address }) => address === spec.address)
      if (!other) return addMember(map, spec)
      const clash = `The address ${JSON.stringify(spec.address)} belongs to member ${JSON.stringify(other.id)}`
      throw new RingError('RING_CONFIG', `${clash}. Use another, or remove that member first.`)
    }, call)
  }

  beginRemoval(id: string, call: Call): Promise<void> {
    return this.change((map) => {
      const member = map.members.find((candidate) => candidate.id === id)
      if (!member) throw new RingError('RING_CONFIG', `There is no member ${JSON.stringify(id)}. See cluster.status().`)
      return member.state === 'leaving' ? undefined : beginRemoval(map, member.no)
    }, call)
  }
}
