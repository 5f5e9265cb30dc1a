import { type Effect, effectBytes } from '../../base/data.ts'

/** Listeners share their effects but not their queues, so the number of small effects is bounded too. */
const LEAST_EFFECT_BYTES = 512

/** The effects that one listener has yet to take, in order within each part. */
export class EffectQueue {
  /** By part, last first. Nothing is added here, so a busy part cannot keep another waiting. */
  #leaving = new Map<number, Effect[]>()
  #arriving = new Map<number, Effect[]>()
  #bytes = 0
  size = 0

  get bytes(): number {
    return Math.max(this.#bytes, this.size * LEAST_EFFECT_BYTES)
  }

  push(part: number, effect: Effect): void {
    const effects = this.#arriving.get(part)
    if (effects) effects.push(effect)
    else this.#arriving.set(part, [effect])
    this.size++
    this.#bytes += effectBytes(effect)
  }

  firstOf(part: number): Effect | undefined {
    return this.#leaving.get(part)?.at(-1) ?? this.#arriving.get(part)?.[0]
  }

  shift(): Effect | undefined {
    if (this.#leaving.size === 0) {
      ;[this.#leaving, this.#arriving] = [this.#arriving, this.#leaving]
      for (const effects of this.#leaving.values()) effects.reverse()
    }
    const [part, effects] = this.#leaving.entries().next().value ?? [0, []]
    const effect = effects.pop()
    if (!effect) return undefined
    if (effects.length === 0) this.#leaving.delete(part)
    this.size--
    this.#bytes -= effectBytes(effect)
    return effect
  }
}
