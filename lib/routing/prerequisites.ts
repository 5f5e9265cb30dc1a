import type { Change } from '../base/data.ts'
import { codeOf, RingError } from '../base/errors.ts'
import type { Uses } from './context.ts'
import type { Call } from './data-plane.ts'
import { explainOldVersion } from './explanations.ts'
import type { PeerPoller } from './peer-poller.ts'

type Context = Uses<'roster' | 'waits'>

/** What a call may have to wait for before it goes to a part: the map, the end of a restore, and the cluster's version. */
export class Prerequisites {
  readonly #context: Context
  readonly #poller: Pick<PeerPoller, 'behind'>

  constructor(context: Context, poller: Pick<PeerPoller, 'behind'>) {
    this.#context = context
    this.#poller = poller
  }

  /** The number of parts, once there is a map. */
  async parts(call: Call): Promise<number> {
    const { roster } = this.#context
    await this.#context.waits.until(() => roster.parts > 0, call)
    return roster.parts
  }

  /** The map's own part stays open, so that members can come and go meanwhile. */
  awaitsRestore(call: Call, part?: number | Map<number, Change>): boolean {
    const { roster } = this.#context
    return roster.map?.restore !== undefined && !call.isRestore && part !== roster.parts
  }

  untilRestored(call: Call): Promise<void> {
    return this.#context.waits.until(() => !this.#context.roster.map?.restore, call)
  }

  /** For what older members would not understand. */
  async untilClusterVersion(version: number, call: Call): Promise<void> {
    await this.#context.waits
      .until(() => this.#context.roster.clusterVersion >= version, call)
      .catch((error) => {
        if (codeOf(error) !== 'RING_TIMEOUT') throw error
        const cause = explainOldVersion(this.#context, version, this.#poller.behind(version))
        throw new RingError('RING_TIMEOUT', `Timed out: ${cause}.`)
      })
  }

  /** Unlike other calls, it fails as soon as an attempt finds the backup at fault. An earlier fault may have been mended. */
  async restoreOutcome(call: Call): Promise<void> {
    const { roster } = this.#context
    await this.parts(call)
    const seen = roster.map?.restore?.failure?.count
    const fault = () => {
      const { count, code, message = '' } = roster.map?.restore?.failure ?? {}
      return count !== seen && code ? new RingError(code, message) : undefined
    }
    await this.#context.waits.until(() => !roster.map?.restore || fault() !== undefined, call)
    const error = fault()
    if (error) throw error
  }
}
