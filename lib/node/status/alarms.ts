import type { Mesh } from '../../cluster/mesh.ts'
import type { Routes } from '../../routing/routes.ts'
import type { ReplicaHost } from '../../serving/replica-host.ts'
import type { NodeConfig } from '../config.ts'
import { hostAlarms } from './inspection.ts'
import type { Alarm, AlarmKind } from './types.ts'

const FAULT_MS = 600_000
/** A clock that was wrong for a moment is still worth a look. */
const SKEW_MS = 60_000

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

  /** `errorMs` is how far this node's wall clock is ahead of the other members', or 0. */
  noteClockError(errorMs: number): void {
    if (errorMs === 0) return
    const error = `${Math.round(Math.abs(errorMs) / 1000)} s ${errorMs > 0 ? 'ahead of' : 'behind'}`
    this.raise(
      'clock-skew',
      `Its wall clock was ${error} the other members'. It goes by theirs. Check its time service.`,
    )
  }

  clear(kind: AlarmKind): void {
    this.#raised.delete(kind)
  }

  all(host: ReplicaHost | undefined): Alarm[] {
    const { self, clock, suspectAfter } = this.#config
    const alarms = host ? hostAlarms(this.#mesh, this.#routes, host) : []
    // A refusal is raised again for as long as the other end keeps trying.
    const lifetimes: Partial<Record<AlarmKind, number>> = {
      refused: 6 * suspectAfter,
      fault: FAULT_MS,
      'clock-skew': SKEW_MS,
    }
    for (const [kind, { message, at }] of this.#raised) {
      const passed = clock.now() - at > (lifetimes[kind] ?? Infinity)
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
