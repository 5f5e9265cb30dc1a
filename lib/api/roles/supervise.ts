import { scoped } from '../../base/abort.ts'
import { randomId } from '../../base/clock.ts'
import { upTo } from '../../base/collections.ts'
import { hashKey, type Key, partOf, prefixRange } from '../../base/data.ts'
import type { Line } from '../../routing/data-plane.ts'
import { configError } from '../errors.ts'
import { kHandle, type Level, type Options } from '../level.ts'
import { BOUNDS, refuseUnknown } from '../option-names.ts'
import { Scope } from '../scope.ts'
import { BackgroundWork } from './background-work.ts'
import { FollowedRecords } from './follow.ts'
import { erase, HeldRecord } from './held-record.ts'
import { Holders } from './holders.ts'
import { type Holder, holderIn, type Kind, parseSupervisionKey, supervisionKey, supervisionPrefix } from './records.ts'
import { Tasks } from './tasks.ts'
import type { RecordTask, Supervisor } from './types.ts'
import { Conditions, sleep } from './waiting.ts'

const OPTIONS = ['ttl', 'signal', ...BOUNDS, 'keyEncoding', 'valueEncoding']
/** Instances often start together. The first waits this long before it takes parts that another unit serves. */
const SETTLE_MS = 500
/** The least time between two writes of an instance's number of tasks. */
const COUNT_INTERVAL_MS = 1000

/** As of one revision of the followed records, and one state of the lines. */
interface Registrations {
  revision: number
  lines: Line[]
  numbers: Set<number>
  /** Without those in a part that is down, where they can be neither renewed nor deleted. */
  instances: Holder[]
}

/**
 * One instance's share of a supervised range. It _registers_ with a record that it renews, and holds a record for each
 * of its parts. Those count for as long as the registration stands, so they need no renewal of their own.
 */
export class SupervisorHandle implements Supervisor {
  readonly #background: BackgroundWork
  readonly #prefix: Key
  readonly #instance: number
  readonly #tasks: Tasks
  readonly #conditions = new Conditions()
  /** Apart from the other conditions, since it changes with every record. */
  readonly #countChanges = new Conditions()
  readonly #followed = new FollowedRecords()
  readonly #holders: Holders
  #lines: Line[] = []
  #settled = false
  #registered: Registrations = { revision: 0, lines: [], numbers: new Set(), instances: [] }

  constructor(db: Level, name: unknown, task: unknown, options: Options) {
    this.#prefix = supervisionPrefix(db, name)
    refuseUnknown(options, OPTIONS, 'supervise')
    const { role } = db[kHandle]
    if (role !== 'unit') {
      throw configError(`supervise() runs tasks on units and lone stores, but this is a ${role}. Call it on the units.`)
    }
    const background = new BackgroundWork(db, name as string, task, options)
    const scope = new Scope(db, options)
    this.#background = background
    this.#instance = randomId(background.handle.random)
    this.#holders = new Holders(background.handle, this.#followed, this.#conditions)
    this.#tasks = new Tasks(background, scope.encodeRange(options), {
      scope,
      task: task as RecordTask<unknown, unknown>,
      onCount: () => this.#countChanges.changed(),
    })
    const { signal } = background
    background.start(() =>
      Promise.all([
        this.#followed.keep(background, prefixRange(this.#prefix), signal, this.#conditions),
        this.#tasks.keep(),
        background.repeat(signal, () => this.#learnLines()),
        background.repeat(signal, () => this.#takePart()),
      ]),
    )
  }

  close(options?: unknown): Promise<void> {
    return this.#background.close(options)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #learnLines(): Promise<void> {
    const { handle, signal } = this.#background
    this.#lines = await handle.data.lines(this.#lines, { deadline: Infinity, signal })
    this.#tasks.setServed(this.#lines.map(({ served }) => served))
    this.#conditions.changed()
  }

  /** From a registration until it is lost or given up. */
  async #takePart(): Promise<void> {
    const [background, followed, conditions] = [this.#background, this.#followed, this.#conditions]
    const { handle, ttl } = background
    const isReady = () => followed.revision > 0 && this.#lines.some(({ served }) => served)
    if (!(await conditions.until(isReady, background.signal))) return
    const call = background.call(background.signal)
    const self = { ...(await handle.data.ownRun(call)), instance: this.#instance }
    const [number, home] = [randomId(handle.random), this.#homePart(self)]
    const key = this.#key('instance', number, home)
    const registration = await HeldRecord.take(handle, { key, holder: self, ttl, over: undefined }, call)
    if (!registration) return
    this.#holders.watchRecord(registration)
    this.#holders.watchLinks(registration)
    void conditions
      .until(() => this.#lines[home]?.down === true, registration.signal)
      .then(() => registration.lose('the part in which it is registered has no quorum'))
    this.#settled = false
    const countKey = this.#key('count', number, home)
    await scoped([background.signal, registration.signal], (signal) =>
      Promise.all([
        ...upTo(this.#lines.length).map((part) =>
          background.repeat(signal, () => this.#holdPart(part, self, registration, signal)),
        ),
        this.#removeTheGone(signal),
        this.#publishCount(countKey, registration, signal),
        this.#settle(signal),
      ]),
    )
    background.reportLoss(registration.signal)
    await registration.release(countKey)
  }

  /** For its registration: best one that this unit serves, which is there for as long as the unit has any work to do. */
  #homePart({ node }: Holder): number {
    const own = this.#lines.findIndex(({ units, served }) => served && units[0] === node)
    const near = this.#lines.findIndex(({ units, served }) => served && units.includes(node))
    const any = this.#lines.findIndex(({ served }) => served)
    return [own, near, any].find((part) => part >= 0) ?? 0
  }

  /** Takes the part when it is this instance's turn, and runs its tasks until it is no longer. */
  async #holdPart(part: number, self: Holder, registration: HeldRecord, signal: AbortSignal): Promise<void> {
    const [background, followed, conditions] = [this.#background, this.#followed, this.#conditions]
    const key = this.#key('part', part, part)
    const isWanted = () => this.#choice(part)?.instance === self.instance
    const holder = () => this.#registeredHolder(followed.get(key))
    const isFree = () => holder() === undefined && isWanted() && this.#mayTake(part, self)
    const isDue = () => this.#lines[part]?.served === true && (holder() === self.instance || isFree())
    if (!(await conditions.until(isDue, signal))) return
    const { revision } = followed
    const over = followed.get(key)
    if (!isDue()) return
    if (isWanted()) {
      const taking = HeldRecord.take(background.handle, { key, holder: self, ttl: 0, over }, background.call(signal))
      const held = await this.#tasks.expect(part, taking)
      if (held) {
        this.#holders.watchRecord(held)
        await scoped([signal, held.signal], (signal) => conditions.until(() => !isWanted(), signal))
        if (registration.signal.aborted) held.lose('its registration has run out, or others have found it gone')
        await background.awaitEnd(this.#tasks.end(part, held.signal.reason ?? signal.reason))
        return held.release()
      }
    } else if (over) {
      await erase(background.handle, key, over, background.call(signal))
    }
    await conditions.until(() => followed.revision !== revision, signal)
  }

  /** The instance on the first unit in line that has one. Without any, the parts are spread over all that there are. */
  #choice(part: number): Holder | undefined {
    const { instances } = this.#registrations()
    const first = this.#lines[part]?.units.find((unit) => instances.some(({ node }) => node === unit))
    const among = first === undefined ? instances : instances.filter(({ node }) => node === first)
    const rank = ({ instance }: Holder) => hashKey(`${instance} ${part}`)
    return among.toSorted((a, b) => rank(a) - rank(b) || a.instance - b.instance)[0]
  }

  #mayTake(part: number, self: Holder): boolean {
    return this.#settled || this.#lines[part]?.units[0] === self.node
  }

  async #settle(signal: AbortSignal): Promise<void> {
    await sleep(this.#background.handle.clock, SETTLE_MS, signal)
    this.#settled = true
    this.#conditions.changed()
  }

  /** Deletes the registrations of runs that are gone, so that all instances agree on who is left. */
  async #removeTheGone(signal: AbortSignal): Promise<void> {
    const background = this.#background
    const watched = new Map<Key, Promise<void>>()
    const unwatched = () =>
      [...this.#followed.records.keys()].filter((key) => {
        const { kind, number } = parseSupervisionKey(key)
        const isOrphan = kind === 'count' && !this.#registrations().numbers.has(number)
        return (kind === 'instance' || isOrphan) && !watched.has(key)
      })
    const remove = async (key: Key) => {
      const value = this.#followed.get(key)
      const isRegistration = parseSupervisionKey(key).kind === 'instance'
      if (!value || (isRegistration && !(await this.#holders.untilGone(key, value, false, signal)))) return
      await erase(background.handle, key, value, background.call(signal))
      await this.#conditions.until(() => !this.#followed.get(key)?.equals(value), signal)
    }
    while (await this.#conditions.until(() => unwatched().length > 0, signal)) {
      for (const key of unwatched()) {
        const removing = background.retry(signal, () => remove(key))
        const forget = () => watched.delete(key) && this.#conditions.changed()
        watched.set(key, removing.finally(forget))
      }
    }
    await Promise.all(watched.values())
  }

  /** For `status()`. While the number stays the same it has no timer. */
  #publishCount(key: Key, registration: HeldRecord, signal: AbortSignal): Promise<void> {
    const background = this.#background
    let published: number | undefined
    return background.repeat(signal, async () => {
      if (!(await this.#countChanges.until(() => this.#tasks.size !== published, signal))) return
      const { size } = this.#tasks
      published = undefined
      const writes = [{ key, value: Buffer.from(`${size}`), ttl: 0, expiresAt: 0 }]
      await background.handle.write({ checks: [registration.check()], writes }, background.call(signal))
      published = size
      await sleep(background.handle.clock, COUNT_INTERVAL_MS, signal)
    })
  }

  #registrations(): Registrations {
    const { revision, records } = this.#followed
    const lines = this.#lines
    if (this.#registered.revision !== revision || this.#registered.lines !== lines) {
      const found = [...records].filter(([key]) => parseSupervisionKey(key).kind === 'instance')
      const numbers = new Set(found.map(([key]) => parseSupervisionKey(key).number))
      const counted = found.filter(([key]) => !lines[partOf(key, lines.length)]?.down)
      this.#registered = { revision, lines, numbers, instances: counted.map(([, { value }]) => holderIn(value)) }
    }
    return this.#registered
  }

  /** The instance that holds a part's record, unless it is no longer registered. */
  #registeredHolder(value: Buffer | undefined): number | undefined {
    const holder = value && holderIn(value).instance
    return this.#registrations().instances.find(({ instance }) => instance === holder)?.instance
  }

  #key(kind: Kind, number: number, part: number): Key {
    return supervisionKey(this.#prefix, kind, number, part, this.#lines.length)
  }
}
