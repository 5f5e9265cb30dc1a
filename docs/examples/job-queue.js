// A job queue. Every instance is a worker, and each line typed into one is a job. `node job-queue.js a`
// A job whose worker dies is started again by another, but it is completed only once.
import { randomUUID } from 'node:crypto'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { db, id as worker } from './member.js'

const pending = db.sublevel('pending')
const results = db.sublevel('results', { valueEncoding: 'json' })

async function perform(job) {
  console.log(`started ${job}`)
  await sleep(200)
  return job.toUpperCase()
}

async function attempt(key) {
  // The lock renews itself, and outlives a dead worker by its ttl.
  const lock = await pending.lock(key, { ttl: 2000, wait: false })
  if (!lock) return
  try {
    const job = await pending.get(key)
    if (job === undefined) return
    const value = { job, worker, result: await perform(job) }
    // One step, and only under the lock: a worker that has stalled and lost its job cannot complete it too.
    const completion = [
      { type: 'del', sublevel: pending, key },
      { type: 'put', sublevel: results, key, value },
    ]
    await db.batch(completion, { ifLock: lock })
    console.log(`completed ${job}`)
  } finally {
    await lock.release()
  }
}

createInterface({ input: process.stdin }).on('line', (job) => {
  pending.put(`${Date.now()} ${randomUUID()}`, job).catch((error) => console.log(`${job}: ${error.message}`))
})

console.log('type a job')
for (;;) {
  try {
    for (const key of await pending.keys({ limit: 100 }).all()) await attempt(key)
  } catch (error) {
    // Whatever became of that job, the queue shows it on the next pass.
    console.log(`interrupted: ${error.code}`)
  }
  await sleep(100)
}
