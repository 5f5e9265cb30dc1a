import { OPERATION_BYTES, partOf, type Write } from '../base/data.ts'

const BATCH_WRITES = 1024
const BATCH_BYTES = 1024 * 1024
const MAX_BUFFERED_BYTES = 8 * 1024 * 1024
const MAX_IN_FLIGHT = 16
const MAX_IN_FLIGHT_BYTES = 16 * 1024 * 1024

interface Bucket {
  writes: Write[]
  bytes: number
}

type Send = (writes: Write[], part: number) => Promise<void>

/**
 * Sends any number of writes in bounded memory, in batches that each lie in one part, which spares them the two-phase
 * commit. However it ends, nothing is in flight afterwards.
 */
export async function writeInBulk(pages: AsyncIterable<Write[]>, parts: number, send: Send): Promise<void> {
  const buckets = new Map<number, Bucket>()
  const inFlight = new Set<Promise<void>>()
  const errors: unknown[] = []
  let bufferedBytes = 0
  let inFlightBytes = 0

  async function flush(part: number, { writes, bytes }: Bucket): Promise<void> {
    while (inFlight.size >= MAX_IN_FLIGHT || inFlightBytes >= MAX_IN_FLIGHT_BYTES) await Promise.race(inFlight)
    if (errors.length > 0) throw errors[0]
    buckets.delete(part)
    bufferedBytes -= bytes
    inFlightBytes += bytes
    const sending = send(writes, part)
      .catch((error: unknown) => void errors.push(error))
      .then(() => {
        inFlight.delete(sending)
        inFlightBytes -= bytes
      })
    inFlight.add(sending)
  }

  async function flushAll(): Promise<void> {
    for (const [part, bucket] of buckets) await flush(part, bucket)
  }

  try {
    for await (const page of pages) {
      for (const write of page) {
        const part = partOf(write.key, parts)
        const bytes = OPERATION_BYTES + write.key.length + (write.value?.length ?? 0)
        const bucket = buckets.get(part) ?? { writes: [], bytes: 0 }
        buckets.set(part, bucket)
        bucket.writes.push(write)
        bucket.bytes += bytes
        bufferedBytes += bytes
        if (bucket.writes.length >= BATCH_WRITES || bucket.bytes >= BATCH_BYTES) await flush(part, bucket)
        if (bufferedBytes >= MAX_BUFFERED_BYTES) await flushAll()
      }
    }
    await flushAll()
  } finally {
    await Promise.all(inFlight)
  }
  if (errors.length > 0) throw errors[0]
}
