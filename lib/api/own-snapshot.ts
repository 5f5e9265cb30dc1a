import type { Range } from '../base/data.ts'
import { isLostSnapshot } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import type { Call, ClusterSnapshot } from '../routing/data-plane.ts'
import type { Handle } from './handle.ts'

/** Each one that is lost takes the failure of a member. Without a bound, one that can pin but not read would be asked for ever. */
const MAX_SNAPSHOTS = 5

/** A snapshot that a call takes for itself. Its caller never sees it, so a later one can stand in if it is lost with its holder. */
export class OwnSnapshot {
  readonly #open: () => ClusterSnapshot
  #taken = 1
  #pinned: ClusterSnapshot

  constructor(handle: Handle, ranges: Range[], nextCall: () => Call, local = false) {
    this.#open = () => handle.data.snapshot(ranges, nextCall(), local)
    this.#pinned = this.#open()
  }

  /** Runs `task` again on a later snapshot for as long as it loses one. */
  async read<Result>(task: (pinned: ClusterSnapshot) => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await task(this.#pinned)
      } catch (error) {
        if (!isLostSnapshot(error) || this.#taken++ >= MAX_SNAPSHOTS) throw error
      }
      rare("a call's own snapshot is lost")
      this.release()
      this.#pinned = this.#open()
    }
  }

  /** For a call that is one task. */
  readAndRelease<Result>(task: (pinned: ClusterSnapshot) => Promise<Result>): Promise<Result> {
    return this.read(task).finally(() => this.release())
  }

  release(): void {
    this.#pinned.release()
  }
}
