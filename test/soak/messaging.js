// In each process of the soak: a worker, a subscriber and the calls that feed them.
import assert from 'node:assert/strict'

/** The two records count and sum the jobs, so they agree at the end only if each job has taken effect once. */
async function tally(tx, key, number) {
  const { count, sum } = (await tx.get(key)) ?? { count: 0, sum: 0 }
  tx.put(key, { count: count + 1, sum: sum + number })
}

export class Messaging {
  #db
  #queue
  #topic
  lastOffset

  constructor(db) {
    this.#db = db
    this.#queue = db.queue('jobs', { attempts: 100, backoff: 50 })
    this.#topic = db.topic('news', { maxMessages: 1000 })
    this.#queue.process((job) => this.#run(job), { concurrency: 4, ttl: 3000 })
    // If it fails, the unhandled rejection ends the process, and the parent sees that.
    this.#subscribe()
  }

  enqueue(number, delay) {
    return this.#db.transaction(async (tx) => {
      await tally(tx, 'jobs/added', number)
      tx.enqueue(this.#queue, number, { delay })
    })
  }

  async jobs() {
    const [added, done] = await this.#db.getMany(['jobs/added', 'jobs/done'])
    return { added, done, counts: await this.#queue.counts() }
  }

  publish(number) {
    return this.#topic.publish(number)
  }

  #run(job) {
    if (job.value % 7 === 0 && job.attempt === 1) throw new Error('Some jobs fail at their first attempt')
    return this.#db.transaction(async (tx) => {
      await tally(tx, 'jobs/done', job.value)
      tx.complete(job)
    })
  }

  async #subscribe() {
    for (;;) {
      try {
        for await (const { offset } of this.#topic.subscribe()) {
          assert.equal(offset, (this.lastOffset ?? offset - 1) + 1, 'the topic has a gap or a repeat')
          this.lastOffset = offset
        }
        return
      } catch (error) {
        if (this.#db.status !== 'open') return
        // Only the start may time out.
        if (error.code !== 'RING_TIMEOUT' || this.lastOffset !== undefined) throw error
      }
    }
  }
}
