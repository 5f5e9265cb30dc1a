import { isLostSnapshot } from '../base/errors.ts'
import { refuseOptions } from './call-options.ts'
import { commit } from './commit.ts'
import { Contender } from './contention/contender.ts'
import { configError, kindOf } from './errors.ts'
import { validLock } from './fence.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { refuseForeignInWrite } from './option-names.ts'
import { Attempt } from './transactions/attempt.ts'

const REFUSED = { ttl: 'Give it to tx.put.', expiresAt: 'Give it to tx.put.', sublevel: 'Call it on the sublevel.' }

export async function transaction(db: Level, fn: unknown, options: Options): Promise<unknown> {
  if (typeof fn !== 'function') throw configError(`transaction() needs a function, but was given ${kindOf(fn)}.`)
  refuseOptions(options, 'transaction', REFUSED)
  refuseForeignInWrite(options, false)
  const handle = db[kHandle]
  const call = handle.call(options)
  const ifLock = validLock(options.ifLock)
  const contender = new Contender(handle, true)

  try {
    for (;;) {
      const attempt = new Attempt(db, contender, call)
      let committed = false
      try {
        const running = Promise.allSettled([(async () => fn(attempt.tx))()])
        const [ending] = await handle.within(running, call, "the transaction's function").finally(() => attempt.end())
        if (ending.status === 'rejected' && attempt.hasFailedWith(ending.reason)) {
          // A scan that has lost its snapshot is run again with the rest, for as long as the timeout allows.
          if (isLostSnapshot(ending.reason) && handle.clock.now() < call.deadline) continue
          throw ending.reason
        }
        const operations = attempt.operations()
        if (!(await contender.mayCommit(attempt.reads, attempt.footprint(), call))) continue

        const reads = new Map(Array.from(attempt.reads, ([key, { expected }]) => [key, expected]))
        const terms = { reads, furtherReads: attempt.furtherReads(), call, contender, ifLock: undefined }
        if (ending.status === 'fulfilled') {
          committed = await commit(db, operations, { ...terms, ifLock, messaging: attempt.messaging })
          if (committed) return ending.value
        } else {
          committed = await commit(db, [], terms)
          // Only now is it certain that the error did not come of reads that never held together.
          if (committed) throw ending.reason
        }
      } finally {
        attempt.finish(committed)
      }
      await contender.retry(attempt.footprint(), call)
    }
  } finally {
    contender.end()
  }
}
