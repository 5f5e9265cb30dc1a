import { onAbort, scoped } from '../../base/abort.ts'
import { randomId } from '../../base/clock.ts'
import { type Key, pointRange } from '../../base/data.ts'
import { tooLarge } from '../bytes.ts'
import { CALL_OPTIONS } from '../call-options.ts'
import { badOption } from '../errors.ts'
import { TaskLock } from '../fence.ts'
import { kHandle, type Level, type Options } from '../level.ts'
import { refuseUnknown } from '../option-names.ts'
import { BackgroundWork } from './background-work.ts'
import { FollowedRecords } from './follow.ts'
import { HeldRecord } from './held-record.ts'
import { Holders } from './holders.ts'
import { holderIn, roleKey } from './records.ts'
import { TaskRun } from './task-run.ts'
import type { Leader, Leadership, LeaderTask } from './types.ts'
import { Conditions, sleep, untilAborted } from './waiting.ts'

const MAX_VALUE_BYTES = 4096

export async function leader(db: Level, name: unknown, options: Options): Promise<Leader | undefined> {
  const key = roleKey(db, name)
  refuseUnknown(options, CALL_OPTIONS, 'leader')
  const record = await db[kHandle].get(key, db[kHandle].call(options))
  return record && { value: holderIn(record.value).value, token: record.version }
}

/** One instance's part in a role: it leads while it holds the role's record, and is a standby otherwise. */
export class RoleHandle implements Leadership {
  readonly #background: BackgroundWork
  readonly #key: Key
  readonly #task: LeaderTask
  readonly #value: string | undefined
  readonly #instance: number
  readonly #conditions = new Conditions()
  readonly #followed = new FollowedRecords()
  readonly #holders: Holders

  constructor(db: Level, name: unknown, task: unknown, options: Options) {
    this.#key = roleKey(db, name)
    refuseUnknown(options, ['ttl', 'value', 'signal'], 'lead')
    this.#value = valueIn(options)
    const background = new BackgroundWork(db, name as string, task, options)
    this.#background = background
    this.#task = task as LeaderTask
    this.#instance = randomId(background.handle.random)
    this.#holders = new Holders(background.handle, this.#followed, this.#conditions)
    background.start(() =>
      Promise.all([
        this.#followed.keep(background, pointRange(this.#key), background.signal, this.#conditions),
        background.repeat(background.signal, () => this.#round()),
      ]),
    )
  }

  close(options?: unknown): Promise<void> {
    return this.#background.close(options)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #round(): Promise<void> {
    const [background, followed, key] = [this.#background, this.#followed, this.#key]
    const { handle, signal, ttl } = background
    if (!(await this.#conditions.until(() => followed.revision > 0, signal))) return
    const { revision } = followed
    const over = followed.get(key)
    const isOthers = over && holderIn(over).instance !== this.#instance
    if (isOthers && !(await this.#holders.untilGone(key, over, true, signal))) return
    const holder = {
      ...(await handle.data.ownRun(background.call(signal))),
      instance: this.#instance,
      value: this.#value,
    }
    const held = await HeldRecord.take(handle, { key, holder, ttl, over }, background.call(signal))
    if (held) return this.#lead(held)
    await this.#conditions.until(() => followed.revision !== revision, signal)
  }

  async #lead(held: HeldRecord): Promise<void> {
    const background = this.#background
    const { clock } = background.handle
    this.#holders.watchRecord(held)
    this.#holders.watchLinks(held)
    await scoped([background.signal, held.signal], async (leading) => {
      for (let failures = 0; !leading.aborted; ) {
        const startedAt = clock.now()
        await this.#runTask(new TaskRun(held), leading)
        const backoff = background.backoff(failures, startedAt)
        failures = backoff.failures
        await sleep(clock, backoff.delayMs, leading)
      }
    })
    background.reportLoss(held.signal)
    await held.release()
  }

  /** Until the task has thrown, or `leading` has aborted and the task has ended. */
  async #runTask(run: TaskRun, leading: AbortSignal): Promise<void> {
    const cancel = onAbort(leading, () => run.abort(leading.reason))
    const call = async (task: LeaderTask) => task({ signal: run.signal, lock: new TaskLock(run) })
    const ending = call(this.#task).catch((error) => {
      if (!run.hasEndedBy(error)) this.#background.reportFailure(error)
      run.abort(error)
    })
    await untilAborted(run.signal)
    cancel()
    await this.#background.awaitEnd(ending)
    run.revoke()
    await run.settle(this.#background, leading)
  }
}

function valueIn({ value }: Options): string | undefined {
  if (value === undefined) return value
  if (typeof value !== 'string') throw badOption('value', 'a string', value)
  const bytes = Buffer.byteLength(value)
  if (bytes > MAX_VALUE_BYTES) throw tooLarge("leader's value", bytes, MAX_VALUE_BYTES, 'Put it into a record.')
  return value
}
