// What the child process does with queues and topics.
import { setTimeout as sleep } from 'node:timers/promises'

/** So that no run of faults uses them up. */
const RETRIES = { attempts: 1000, backoff: 0 }
const workers = new Map()

/** A process runs a worker from its first use of a queue on. */
function queueOf(db, name) {
  const queue = db.queue(name, RETRIES)
  async function handler(job) {
    await sleep(job.value)
    await db.transaction((tx) => {
      tx.put(`${name}/done/${job.id}/${job.attempt}`, '')
      tx.complete(job)
    })
  }
  if (!workers.has(name)) workers.set(name, queue.process(handler, { concurrency: 8, ttl: 2000 }))
  return queue
}

/** `limit` holds the calls' options. */
export const messagingCalls = (current, limit) => ({
  addJob: (name, id, ms) => queueOf(current(), name).add(ms, { ...limit, id }),
  enqueueJob: (name, id, ms) =>
    current().transaction((tx) => {
      tx.put(`${name}/added/${id}`, '')
      tx.enqueue(queueOf(current(), name), ms, { id })
    }, limit),
  isDrained: async (name) => Object.values(await queueOf(current(), name).counts(limit)).every((count) => count === 0),

  publish: (name, id) => current().topic(name).publish(id, limit),
  publishWithRecord: (name, id) =>
    current().transaction((tx) => {
      tx.put(`${name}/${id}`, id)
      tx.publish(name, id)
    }, limit),

  /** Up to `count` messages, or as many as come within `ms` of the start. */
  async receive(name, from, count, ms) {
    const subscription = current()
      .topic(name)
      .subscribe({ ...limit, from })
    await subscription.ready()
    const timer = ms && setTimeout(() => subscription.close(), ms)
    const messages = []
    while (messages.length < count) {
      const { done, value: message } = await subscription.next()
      if (done) break
      messages.push({ offset: message.offset, value: message.value })
    }
    clearTimeout(timer)
    await subscription.close()
    return messages
  },
})
