import type { Mesh } from '../routing/mesh.ts'
import type { Routes } from '../routing/routes.ts'
import type { NodeConfig } from './config.ts'
import type { Host } from './host/host.ts'
import { hostAlarms } from './inspection.ts'
import type { Alarm, AlarmKind } from './status.ts'

const FAULT_MS = 600_000

/** The alarms that this node raises about itself, for as long as each holds. */
export class Alarms {
  readonly #config: NodeConfig
  readonly #mesh: Mesh
  readonly #routes: Routes
  readonly #raised = new Map<AlarmKind, { message: string; at: number }>()

  constructor(config: NodeConfig, mesh: Mesh, routes: Routes) {
    this.#config = config
    this.#mesh = mesh
    this.#routes = routes
  }

  raise(kind: AlarmKind, message: string): void {
    this.#raised.set(kind, { message, at: this.#config.clock.now() })
  }

  clear(kind: AlarmKind): void {
    this.#raised.delete(kind)
  }

  all(host: Host | undefined): Alarm[] {
    const { self, clock, suspectAfter } = this.#config
    const alarms = host ? hostAlarms(this.#mesh, host) : []
    for (const [kind, { message, at }] of this.#raised) {
      const age = clock.now() - at
      // A refusal is raised again for as long as the other end keeps trying.
      const passed = kind === 'refused' ? age > 6 * suspectAfter : kind === 'fault' && age > FAULT_MS
      if (passed || (kind === 'damage' && host && this.#rebuilt())) this.#raised.delete(kind)
      else alarms.push({ kind, member: self?.id ?? this.#mesh.nameOf(this.#mesh.self), message })
    }
    return alarms
  }

  #rebuilt(): boolean {
    const { self, placements } = this.#mesh
    return placements.every(
      ({ seats }, part) => !seats.some(({ node }) => node === self) || this.#routes.of(part).voters[0]?.node === self,
    )
  }
}
