import { ignore } from '../base/async.ts'
import { ownerKey } from '../base/data.ts'
import { codeOf, messageOf, RingError } from '../base/errors.ts'
import { endingOf, ownersOf } from '../operations/ephemeral.ts'
import type { ClusterSnapshot, Scan } from '../routing/data-plane.ts'
import { writeInBulk } from './bulk.ts'
import { toRange } from './bytes.ts'
import { refuseOptions } from './call-options.ts'
import { guardOf } from './fence.ts'
import type { Handle } from './handle.ts'
import type { Options } from './level.ts'
import { asWrite, type OperationWrite, writesAndOperations } from './messaging/transfer.ts'
import { refuseForeignInRange } from './option-names.ts'
import { OwnSnapshot } from './own-snapshot.ts'
import { Snapshot } from './reads.ts'
import { sweep } from './sweep.ts'
import { ChangeBuilder } from './writes.ts'

const RECORDS = { prefix: '', values: false }
const OWNERS = { prefix: ownerKey(''), values: true }
const AT_ONCE = 'It deletes its whole range at once. Give an expiry to put or batch.'
const REFUSED = { sublevel: 'Call it on the sublevel.', key: 'Use del().', ttl: AT_ONCE, expiresAt: AT_ONCE }

/** It has no size limit, so `timeout` bounds each step and not the whole. */
export async function clear(handle: Handle, options: Options): Promise<void> {
  refuseOptions(options, 'clear', REFUSED)
  refuseForeignInRange(options)
  guardOf(options.ifLock)?.check()
  const range = toRange(options)
  const limit = typeof options.limit === 'number' && options.limit >= 0 ? options.limit : Number.POSITIVE_INFINITY
  const nextCall = () => handle.call(options)
  // Bad options are refused before anything is held.
  nextCall()
  const given = Snapshot.of(handle, options)?.pinned
  const snapshot = given ? asGiven(given) : new OwnSnapshot(handle, [range, ownersOf(range)], nextCall)
  let begun = false

  async function* pages(): AsyncGenerator<OperationWrite[]> {
    // An ephemeral key that has expired while its handle is away is in no scan of the records, and would come back.
    const sides = given ? [RECORDS] : [RECORDS, OWNERS]
    const next = (scan: Scan, most: number) => handle.untilAdmitted(nextCall(), (call) => scan.next(most, call))
    const reverse = options.reverse === true
    for await (const [records = [], owners = []] of sweep({ snapshot, range, sides, reverse, limit, next })) {
      yield records.map(({ key }) => ({ key, value: null, ttl: 0, expiresAt: 0 }))
      yield owners.map((owner) => asWrite(endingOf(owner), null))
    }
  }

  async function send(all: OperationWrite[]): Promise<void> {
    const builder = new ChangeBuilder()
    builder.requireLock(options.ifLock)
    Object.assign(builder.change, writesAndOperations(all))
    try {
      await handle.untilAdmitted(nextCall(), (call) => builder.write(handle, call))
      begun = true
    } catch (error) {
      begun ||= codeOf(error) === 'RING_OUTCOME_UNKNOWN'
      throw error
    }
  }

  try {
    const { parts } = await handle.data.identity(nextCall())
    await writeInBulk(pages(), parts, send)
  } catch (cause) {
    // Every other code would say that nothing was deleted.
    if (!begun) throw cause
    const message = `clear() stopped part of the way, and can be called again. ${messageOf(cause)}`
    throw new RingError('RING_OUTCOME_UNKNOWN', message, { cause })
  } finally {
    snapshot.release()
  }
}

/** The caller's snapshot is neither replaced nor released. */
function asGiven(pinned: ClusterSnapshot): Pick<OwnSnapshot, 'read' | 'release'> {
  return { read: (task) => task(pinned), release: ignore }
}
