import { keyOf, VALUE_BYTES, valueDealer } from './data.js'
import { RECORD_BYTES, recordKey } from './ycsb.js'

const LANES = 8
const BATCH_WRITES = 256

/** Loads keys, or YCSB's records, in batches. With `expiresAt`, all end at that moment. */
export async function fill(store, { keys, records, expiresAt }) {
  const batches = records
    ? batchesOf(store, records, recordKey, valueDealer(RECORD_BYTES))
    : batchesOf(store, keys, keyOf, valueDealer(VALUE_BYTES))
  async function lane() {
    for (const batch of batches) await store.batch(batch, expiresAt && { ttl: Math.max(1, expiresAt - Date.now()) })
  }
  await Promise.all(Array.from({ length: LANES }, lane))
}

/** Where a store has parts, each batch lies in one. */
function* batchesOf(store, count, keyAt, nextValue) {
  const open = new Map()
  for (let number = 0; number < count; number++) {
    const key = keyAt(number)
    const part = store.partOf?.(key)
    if (!open.has(part)) open.set(part, [])
    const batch = open.get(part)
    if (batch.push({ type: 'put', key, value: nextValue() }) < BATCH_WRITES) continue
    open.delete(part)
    yield batch
  }
  yield* open.values()
}
