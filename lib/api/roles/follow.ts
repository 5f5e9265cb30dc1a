import { onAbort } from '../../base/abort.ts'
import { type Effect, isPointRange, type Key, type Position, partOf, type Range } from '../../base/data.ts'
import type { Handle } from '../handle.ts'
import { InitialEntries, type InitialEntry } from '../watching/initial-entries.ts'
import type { BackgroundWork } from './background-work.ts'
import type { HeldRecord } from './held-record.ts'
import type { Conditions } from './waiting.ts'

/** A listener that starts here is handed nothing. */
const NEVER: Position = { version: Number.MAX_SAFE_INTEGER - 1, seen: 0 }

/**
 * Shows `visit` the entries that add up to one state of `range`, and gives the positions from which to follow it. With `parts`
 * it needs only those, and may show records of others.
 */
export async function scan(
  handle: Handle,
  { range, parts }: { range: Range; parts?: number[] },
  signal: AbortSignal,
  visit: (entry: InitialEntry) => void,
): Promise<Position[]> {
  // While some part is down a snapshot would wait for it, and hold back the handle's writes to the range.
  if (!parts && !isPointRange(range)) await handle.data.positions(handle.call({ signal }))
  const entries = new InitialEntries(handle, range, { signal }, parts)
  try {
    while (!entries.ended) {
      await entries.fetch()
      signal.throwIfAborted()
      for (let record = entries.take(); record; record = entries.take()) visit(record)
    }
    const positions = entries.laterPositions ?? (await entries.positions())
    return positions.map((position, part) => (!parts || parts.includes(part) ? position : NEVER))
  } finally {
    entries.close()
  }
}

/** Shows the effects after `from` to `visit`, those that arrive together at once, until `signal` aborts. */
export async function follow(
  handle: Handle,
  { range, from }: { range: Range; from: Position[] },
  signal: AbortSignal,
  visit: (effects: Effect[]) => void,
): Promise<void> {
  if (signal.aborted) return
  const listener = handle.watching.listen(range, from)
  const cancel = onAbort(signal, () => listener.close())
  try {
    while (!signal.aborted) {
      const effects: Effect[] = []
      for (let effect = listener.take(); effect; effect = listener.take()) effects.push(effect)
      if (effects.length > 0) visit(effects)
      else await new Promise<void>((resolve) => listener.wait(resolve))
    }
  } finally {
    cancel()
    listener.close()
  }
}

/** The few records of a range, kept in memory and a moment behind the cluster. */
export class FollowedRecords {
  /** By part, the newest version that has been seen. */
  #reached: number[] = []
  records = new Map<Key, { value: Buffer; version: number }>()
  /** Counts the changes. It is 0 until the records are known. */
  revision = 0

  /** Ends once `signal` has aborted. */
  keep(background: BackgroundWork, range: Range, signal: AbortSignal, conditions: Conditions): Promise<void> {
    const changed = () => {
      this.revision++
      conditions.changed()
    }
    return background.repeat(signal, async () => {
      const records: typeof this.records = new Map()
      const from = await scan(background.handle, { range }, signal, ({ key, value, version }) =>
        value ? records.set(key, { value, version }) : records.delete(key),
      )
      this.records = records
      this.#reached = from.map(({ version }) => version)
      changed()
      await follow(background.handle, { range, from }, signal, (effects) => {
        for (const { key, value, version } of effects) {
          if (value) records.set(key, { value, version })
          else records.delete(key)
          this.#reached[partOf(key, from.length)] = version
        }
        changed()
      })
    })
  }

  get(key: Key): Buffer | undefined {
    return this.records.get(key)?.value
  }

  /** Whether the record has been deleted or replaced since `held` was taken. */
  showsLost({ key, value, token }: HeldRecord): boolean {
    const record = this.records.get(key)
    if (record) return record.version > token && !record.value.equals(value)
    return (this.#reached[partOf(key, this.#reached.length)] ?? 0) > token
  }
}
