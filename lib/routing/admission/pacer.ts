import { type Change, LARGE_BYTES } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import type { Uses } from '../context.ts'
import type { Call } from '../data-plane.ts'

const MiB = 1024 * 1024
/** Each millisecond of delay beyond the harmless ones spaces each MiB by so many more, up to the longest. */
const HARMLESS_MS = 5
const SPACING_PER_MS = 50
const LONGEST_SPACING_MS = 250
/** A master's word stands for so long. Without any, the longest spacing holds until the first write is answered. */
const KNOWN_MS = 2000
/** No write is held back for longer, or for more than this share of its timeout. So pacing never causes an overload. */
const MAX_WAIT_MS = 1000
const MAX_WAIT_SHARE = 1 / 10

export function bytesOfLargeValues({ writes }: Change): number {
  return writes.reduce((sum, { value }) => sum + (value && value.length > LARGE_BYTES ? value.length : 0), 0)
}

/**
 * Spaces out a handle's writes of large values while small writes are delayed. Both need the same threads and disks, on
 * every replica, and a few callers who write large values back to back would take all of those.
 */
export class Pacer {
  readonly #context: Uses<'clock' | 'waits'>
  /** The moments at which the waiting writes start at the latest, in the order of their coming. */
  readonly #waiting = new Set<{ latest: number }>()
  #last = { startedAt: -Infinity, bytes: 0 }
  #spacing = { msPerMiB: 0, knownAt: -Infinity }
  #closing = false

  constructor(context: Uses<'clock' | 'waits'>) {
    this.#context = context
  }

  /** Resolves when the write may start. */
  async wait(bytes: number, call: Call): Promise<void> {
    const { clock, waits } = this.#context
    const now = clock.now()
    const own = { latest: now + Math.min(MAX_WAIT_MS, (call.deadline - now) * MAX_WAIT_SHARE) }
    this.#waiting.add(own)
    await waits.until(() => this.#start(own, bytes), call).finally(() => this.#waiting.delete(own))
  }

  /** A master has answered a paced write. A write's delays show only after its answer, so the spacing at most halves. */
  noteDelay(delayMs: number): void {
    const { clock, waits } = this.#context
    const wanted = Math.min((delayMs - HARMLESS_MS) * SPACING_PER_MS, LONGEST_SPACING_MS)
    const msPerMiB = delayMs === 0 ? 0 : Math.max(wanted, this.#msPerMiB / 2)
    if (wanted > 0) rare('writes of large values give way to small ones')
    this.#spacing = { msPerMiB, knownAt: clock.now() }
    waits.wake()
  }

  beginClosing(): void {
    this.#closing = true
  }

  get #msPerMiB(): number {
    return this.#context.clock.now() - this.#spacing.knownAt < KNOWN_MS ? this.#spacing.msPerMiB : LONGEST_SPACING_MS
  }

  #start(own: { latest: number }, bytes: number): boolean {
    const now = this.#context.clock.now()
    const [first] = this.#waiting
    const isDue = own === first && now >= this.#last.startedAt + (this.#msPerMiB * this.#last.bytes) / MiB
    if (!isDue && now < own.latest && !this.#closing) return false
    this.#waiting.delete(own)
    this.#last = { startedAt: now, bytes }
    return true
  }
}
