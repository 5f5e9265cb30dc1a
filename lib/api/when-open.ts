import { AsyncResource } from 'node:async_hooks'
import { kHandle, type Level, optionsOf } from './level.ts'

/**
 * Starts an operation now or, while `db` is opening, in its turn afterwards. Unlike Level's own deferral, the wait
 * heeds `timeout` and `signal`, and a failed open becomes the error's cause.
 */
export function whenOpen<Result>(db: Level, options: unknown, start: () => Promise<Result>): Promise<Result> {
  const handle = db[kHandle]
  return new Promise((resolve, reject) => {
    if (db.status === 'open') return resolve(start())
    if (db.status !== 'opening') throw handle.notOpen()

    const calledAt = handle.calledAt()
    let givenUp = false
    const cancel = handle.onInterrupt(handle.call(optionsOf(options)), 'the database to open', (error) => {
      givenUp = true
      reject(error)
    })
    // Level runs what it has deferred in the async context of the opening.
    const context = new AsyncResource('RingLevelDeferred')
    db.defer(() => {
      cancel()
      if (!givenUp)
        resolve(context.runInAsyncScope(() => handle.backdate(calledAt, () => whenOpen(db, options, start))))
    })
  })
}

/** For what is made at once, and waits for the opening by itself. */
export function requireNotClosed(db: Level): void {
  if (db.status === 'closing' || db.status === 'closed') throw db[kHandle].notOpen()
}
