import { failure } from '../load/generator.js'

export const AT_A_TIME = 64

/** What the rows for queues and topics ask of a process. `system` has `add`, `work`, `publish` and `subscribe`. */
export function messagingOperations(system) {
  const callers = []
  const handlers = []
  /** Callers and handlers wait for each other in pairs, so that a queue keeps its length. */
  const meet = (own, others) => (others.length > 0 ? others.shift()() : new Promise((resolve) => own.push(resolve)))
  const awaited = new Map()
  let addFailure
  let [subscribers, published, delivered] = [0, 0, 0]

  function receive({ number }) {
    delivered++
    const waiting = awaited.get(number)
    if (waiting && ++waiting.received === subscribers) waiting.resolve()
  }

  return {
    startWorker: () => system.work(() => meet(handlers, callers), AT_A_TIME),
    addAndComplete: (value) => Promise.all([system.add(value), meet(callers, handlers)]),

    /** Ends when the handler begins, whether or not `add` has resolved by then. */
    addUntilHandled(value) {
      if (addFailure) throw addFailure
      system.add(value).catch((error) => {
        addFailure = error
      })
      return meet(callers, handlers)
    },

    /** Lets so many handlers end. */
    async completeJobs(count) {
      for (let left = count; left > 0; left--) await meet(callers, handlers)
    },

    async openSubscribers(count) {
      subscribers += count
      await Promise.all(Array.from({ length: count }, () => system.subscribe(receive)))
    },

    /** Resolves when this process's subscribers have the message, so that publishers cannot outrun them. */
    async publishAndReceive(text) {
      const number = ++published
      const received = new Promise((resolve) => awaited.set(number, { resolve, received: 0 }))
      await Promise.all([system.publish({ number, text }), received])
      awaited.delete(number)
    },
    published: () => published,
    hasDelivered(messages) {
      if (delivered > messages * subscribers) throw failure('REPEATED')
      return delivered === messages * subscribers
    },
  }
}

/** The name is that of a part which another member serves, as is the case for two in three. */
export function ringMessaging(db) {
  const NAME = 'bench'
  // Made when they are used, since the first release has neither.
  let jobs
  let messages
  return {
    ...messagingOperations({
      add: (value) => jobs.add(value),
      work(handler, concurrency) {
        jobs = db.queue(NAME)
        jobs.process(handler, { concurrency })
      },
      publish: (value) => messages.publish(value),
      async subscribe(receive) {
        messages ??= db.topic(NAME)
        const subscription = messages.subscribe()
        await subscription.ready()
        void (async () => {
          for await (const { value } of subscription) receive(value)
        })()
      },
    }),
    addJobs: (count, value) => jobs.addMany(Array(count).fill(value), { timeout: 60_000 }).then(() => {}),
    jobCounts: () => jobs.counts(),
  }
}
