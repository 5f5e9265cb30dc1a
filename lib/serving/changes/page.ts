import { type Effect, effectBytes, type Key, type Position } from '../../base/data.ts'
import { comesAfter } from '../../base/positions.ts'
import { rare } from '../../base/rare.ts'
import type { PartChanges } from '../../routing/data-plane.ts'

/** Picks the effects for one reply of bounded size. */
export class Page {
  readonly #wants: (key: Key) => boolean
  readonly #maxBytes: number
  bytes = 0

  constructor(wants: (key: Key) => boolean, maxBytes: number) {
    this.#wants = wants
    this.#maxBytes = maxBytes
  }

  get full(): boolean {
    return this.bytes >= this.#maxBytes
  }

  /** `effects` are all that the part has had after `from`, up to `version`. */
  pick(part: number, from: Position, effects: Effect[], version: number): PartChanges {
    const changes: PartChanges = { part, effects: [], position: { version, seen: 0 } }
    for (const effect of effects) {
      if (!comesAfter(effect, from) || !this.#wants(effect.key)) continue
      if (this.full) {
        rare("a watcher's page ends inside a part's effects")
        changes.position = { version: effect.version - 1, seen: effect.ordinal }
        break
      }
      changes.effects.push(effect)
      this.bytes += effectBytes(effect)
    }
    return changes
  }
}
