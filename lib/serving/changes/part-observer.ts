import type { Key, Position } from '../../base/data.ts'
import type { StateMachine } from '../../state/state-machine.ts'

/** Notes where a part first changes a wanted key. Up to there a watcher's position moves on with no read of history. */
export class PartObserver {
  readonly machine: StateMachine
  readonly #observe: (key: Key) => void
  /** No wanted effect lies before this, and some may lie after it. Its owner moves it on, or clears it. */
  news: Position | undefined

  constructor(machine: StateMachine, wants: (key: Key) => boolean, onNews: () => void) {
    this.machine = machine
    this.#observe = (key) => {
      if (this.news || !wants(key)) return
      this.news = { version: machine.version - 1, seen: 0 }
      onNews()
    }
    machine.observers.add(this.#observe)
  }

  get quietUntil(): Position {
    return this.news ?? { version: this.machine.version, seen: 0 }
  }

  close(): void {
    this.machine.observers.delete(this.#observe)
  }
}
