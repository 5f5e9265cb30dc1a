import { messageOf } from '../../base/errors.ts'
import type { Mesh } from '../../cluster/mesh.ts'
import { canClose, forgetMember, setMemberState, updateMember } from '../../placement/changes.ts'
import type { ClusterMap, Member } from '../../placement/map.ts'
import { votersOf } from '../../quorum/votes.ts'
import type { Router } from '../../routing/router.ts'
import type { NodeConfig } from '../config.ts'
import type { MapEditor } from './map-editor.ts'

/**
 * Keeps the map true. Every node sees to its own name and address. The master of the map's part also closes the ring
 * over a member that is gone (Song's takeover), opens it again (his recovery), and forgets members that have left.
 */
export class MapMaintainer {
  readonly #config: NodeConfig
  readonly #mesh: Mesh
  readonly #router: Router
  readonly #editor: MapEditor
  /** Whether each member is there, and since when. */
  readonly #presence = new Map<number, { present: boolean; since: number }>()

  constructor(config: NodeConfig, mesh: Mesh, router: Router, editor: MapEditor) {
    this.#config = config
    this.#mesh = mesh
    this.#router = router
    this.#editor = editor
  }

  tick(stallMs: number): void {
    const { map, self } = this.#mesh
    if (!map) return
    const now = this.#config.clock.now()
    const { master } = this.#router.routes.of(map.settings.parts)
    // Time that this node spent stalled or without a quorum says nothing about the others.
    if (master === 0) this.#presence.clear()
    for (const { no } of map.members) {
      const present = no === self || (this.#mesh.views.reached(no)?.hello.disk ?? 'none') !== 'none'
      const known = this.#presence.get(no)
      this.#presence.set(no, { present, since: known?.present === present ? known.since + stallMs : now })
    }
    if (master === 0 || this.#editor.busy || !this.#edit(map, master === self)) return
    const call = this.#router.waits.within(10 * this.#config.suspectAfter)
    this.#editor
      .change((current) => this.#edit(current, master === self), call)
      .catch((error) => this.#config.logger.debug({ error: messageOf(error) }, 'Could not change the map'))
  }

  #edit(map: ClusterMap, isMapMaster: boolean): ClusterMap | undefined {
    const { self, clock, healAfter, suspectAfter } = this.#config
    for (const member of map.members) {
      const { no, state } = member
      if (no === this.#mesh.self && self && (member.id !== self.id || member.address !== self.address)) {
        return updateMember(map, no, self)
      }
      const presence = this.#presence.get(no)
      if (!isMapMaster || !presence) continue
      const lasted = clock.now() - presence.since
      if (state === 'active' && !presence.present && lasted >= healAfter && canClose(map, no)) {
        return setMemberState(map, no, 'closed')
      }
      if (state === 'closed' && presence.present && lasted >= 2 * suspectAfter) return setMemberState(map, no, 'active')
      if (state === 'leaving' && this.#hasLeft(map, member)) return forgetMember(map, no)
    }
    return undefined
  }

  /** Every part has settled without it, under a master that knows it is leaving. */
  #hasLeft(map: ClusterMap, { no }: Member): boolean {
    const mesh = this.#mesh
    return mesh.placements.every((_, part) => {
      const { master } = this.#router.routes.of(part)
      const report = mesh.report(master, part)
      const informed = master === mesh.self || (mesh.views.reached(master)?.hello.mapVersion ?? 0) >= map.version
      return informed && report?.settled && votersOf(report.replicaSet.sets).every(({ node }) => node !== no)
    })
  }
}
