import { ignore } from '../base/async.ts'
import { type Cancel, randomId } from '../base/clock.ts'
import { groupBy } from '../base/collections.ts'
import { type Change, type Key, partOf, type Write } from '../base/data.ts'
import { codeOf } from '../base/errors.ts'
import { RENEWAL } from '../operations/ephemeral.ts'
import { changeOf, numberOf, type OperationOf } from '../operations/operations.ts'
import type { Call } from '../routing/data-plane.ts'
import { MAX_DELAY_MS } from './call-options.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level } from './level.ts'

/** The deletes are a courtesy, since the records expire anyway. They must not hold up `close()`. */
const CLOSING_MS = 2000
const KEYS_TO_A_WRITE = 100

/** One put. */
interface Kept {
  id: number
  key: Key
  ttl: number
  /** What to write if the record has expired, or `null` to let it stay away. */
  value: Buffer | null
  /** When the last write that gave it its ttl was sent. */
  renewedAt: number
  /** It has ended in doubt, and may yet be applied. */
  mayComeLate?: boolean
  cancel: Cancel
}

const all = new WeakMap<Level, EphemeralKeys>()

/** Renews a handle's ephemeral records while it is open, each until its part says that it is no longer this put's. */
export class EphemeralKeys {
  readonly #root: Level
  readonly #handle: Handle
  /** Several puts of one key are kept only if they overlapped or ended in doubt, so that any may have been the last. */
  readonly #kept = new Map<Key, Kept[]>()
  readonly #puts = new Set<{ key: Key; putting: Promise<unknown> }>()
  #closed = false

  private constructor(root: Level) {
    this.#root = root
    this.#handle = root[kHandle]
    root.attachResource(this)
  }

  static of(root: Level): EphemeralKeys {
    const keys = all.get(root) ?? new EphemeralKeys(root)
    all.set(root, keys)
    return keys
  }

  /** `put` sends `change`, whose first write is the record's. */
  async keep<Result>(change: Change, comesBack: boolean, put: () => Promise<Result>): Promise<Result> {
    const { clock, random } = this.#handle
    const [{ key, ttl, value }] = change.writes as [Write]
    const id = randomId(random)
    const kept = { id, key, ttl, value: comesBack ? value : null, renewedAt: clock.now(), cancel: ignore }
    const replaced = this.#kept.get(key) ?? []
    const own: OperationOf<'ownEphemeral'> = { type: 'ownEphemeral', key, id, ttl }
    change.operations = [...(change.operations ?? []), own]
    const putting = put().then(
      (result) => {
        for (const earlier of replaced) if (!earlier.mayComeLate) this.#forget(earlier)
        this.#add(kept)
        return result
      },
      (error) => {
        if (codeOf(error) === 'RING_OUTCOME_UNKNOWN') this.#add({ ...kept, mayComeLate: true })
        throw error
      },
    )
    const pending = { key, putting }
    this.#puts.add(pending)
    return putting.finally(() => this.#puts.delete(pending))
  }

  async close(): Promise<void> {
    const handle = this.#handle
    this.#closed = true
    for (const { cancel } of [...this.#kept.values()].flat()) cancel()
    const call = { deadline: handle.clock.now() + Math.min(handle.timeout, CLOSING_MS), signal: undefined }
    const puts = groupBy([...this.#puts], ({ key }) => key)
    // A key waits for its own puts alone, so one that is stuck does not use up the others' time.
    const ending = Array.from(puts, async ([key, pending]) => {
      await Promise.allSettled(pending.map(({ putting }) => putting))
      await this.#end(this.#kept.get(key) ?? [], call)
    })
    ending.push(
      this.#end(
        [...this.#kept.values()].flat().filter(({ key }) => !puts.has(key)),
        call,
      ),
    )
    await handle.within(Promise.allSettled(ending), call, 'ephemeral keys to be deleted').catch(ignore)
    all.delete(this.#root)
    this.#root.detachResource(this)
  }

  /** Those of one part share their writes, since a write for each of thousands would not fit into the closing. */
  async #end(kept: Kept[], call: Call): Promise<void> {
    if (kept.length === 0) return
    const { parts } = await this.#handle.identity(call)
    const writes: Promise<unknown>[] = []
    for (const ofPart of groupBy(kept, ({ key }) => partOf(key, parts)).values()) {
      while (ofPart.length > 0) writes.push(this.#endTogether(ofPart.splice(0, KEYS_TO_A_WRITE), call))
    }
    await Promise.allSettled(writes)
  }

  /** One locked key would keep the others from being deleted. So if the write is late, each gets one of its own. */
  async #endTogether(kept: Kept[], call: Call): Promise<unknown> {
    const handle = this.#handle
    const ends = kept.map(({ key, id }) => ({ type: 'endEphemeral', key, id }) as const)
    const writing = handle.write(changeOf(...ends), call)
    if (ends.length === 1) return writing
    const late = { deadline: (handle.clock.now() + call.deadline) / 2, signal: undefined }
    const endEach = () => Promise.allSettled(ends.map((end) => handle.write(changeOf(end), call)))
    return handle.within(writing, late, 'ephemeral keys to be deleted').catch(endEach)
  }

  #add(kept: Kept): void {
    this.#kept.set(kept.key, [...(this.#kept.get(kept.key) ?? []), kept])
    this.#schedule(kept)
  }

  #schedule(kept: Kept): void {
    const { clock } = this.#handle
    const { key, ttl } = kept
    if (this.#closed || !this.#kept.get(key)?.includes(kept)) return
    const renew = async () => {
      if (await this.#renew(kept, null).catch(() => this.#handle.isOpen)) this.#schedule(kept)
      else this.#forget(kept)
    }
    const delay = Math.max(ttl / 20, kept.renewedAt + ttl / 3 - clock.now())
    kept.cancel = clock.after(Math.min(delay, MAX_DELAY_MS), renew, true)
  }

  /** False once there is nothing more to renew. */
  async #renew(kept: Kept, value: Buffer | null): Promise<boolean> {
    const { clock, data, timeout } = this.#handle
    const { key, id, ttl } = kept
    const sentAt = clock.now()
    const call = { deadline: sentAt + timeout, signal: undefined }
    const result = numberOf(await data.write(changeOf({ type: 'renewEphemeral', key, id, ttl, value }), call))
    if (result === RENEWAL.expired) return kept.value !== null && (this.#closed || this.#renew(kept, kept.value))
    kept.renewedAt = sentAt
    if (result === RENEWAL.renewed || !kept.mayComeLate) {
      kept.mayComeLate = false
      return result === RENEWAL.renewed
    }
    // This may wait long for the handle's other writes, and the put may land meanwhile. So the renewals go on.
    await data.settleWrites(key, { deadline: clock.now() + ttl / 3, signal: undefined })
    kept.mayComeLate = false
    return this.#renew(kept, null)
  }

  #forget(kept: Kept): void {
    kept.cancel()
    const others = this.#kept.get(kept.key)?.filter((other) => other !== kept) ?? []
    if (others.length > 0) this.#kept.set(kept.key, others)
    else this.#kept.delete(kept.key)
  }
}
