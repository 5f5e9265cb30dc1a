import type { ClusterMap, Member, Placement } from '../placement/map.ts'
import { placeParts } from '../placement/place.ts'
import { clusterVersionOf } from '../protocol/versions.ts'

/** Who the members are, by the newest map that this node has seen, and which of them it is. */
export class Roster {
  readonly #onChange: () => void
  /** Names this run of the process. */
  readonly runId: number
  /** This node's number: positive for a member, negative for a client, and 0 until it is admitted. */
  self = 0
  /** The cluster's identity, or empty. */
  cluster = ''
  map: ClusterMap | undefined
  /** By part, where the map wants it. The last is the map's own part. */
  placements: Placement[] = []

  constructor(runId: number, onChange: () => void) {
    this.runId = runId
    this.#onChange = onChange
  }

  /** Names this run in its requests. A client goes by its number, so that members can hold it to that. */
  get caller(): number {
    return this.self < 0 ? this.self : this.runId
  }

  get members(): Member[] {
    return this.map?.members ?? []
  }

  /** The number of parts that hold data, or 0 while the map is unknown. */
  get parts(): number {
    return this.map?.settings.parts ?? 0
  }

  get clusterVersion(): number {
    return clusterVersionOf(this.map)
  }

  member(node: number): Member | undefined {
    return this.members.find(({ no }) => no === node)
  }

  nameOf(node: number): string {
    return this.member(node)?.id ?? `#${node}`
  }

  /** Whether a copy at this version has all that `restoreFrom` gave. */
  isRestoredAt(part: number, version: number): boolean {
    return version >= (this.map?.restoredAt?.[part] ?? 0)
  }

  /** The map has given this number out, and has it no longer. */
  wasRemoved(node: number): boolean {
    return node > 0 && node < (this.map?.nextNo ?? 0) && !this.member(node)
  }

  /** Takes the map if it is newer. */
  adopt(map: ClusterMap): void {
    if (map.version <= (this.map?.version ?? 0)) return
    this.placements = placeParts(map)
    this.map = map
    this.#onChange()
  }
}
