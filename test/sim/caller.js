import { show } from './trace.js'
import { Violation } from './world.js'

const TIMEOUT = 10_000
/** An answer, not a failure to give one. */
const REFUSALS = ['RING_CONFLICT', 'RING_LOCK_LOST']
const OUTAGES = ['RING_TIMEOUT', 'RING_OUTCOME_UNKNOWN', 'RING_OVERLOADED', 'LEVEL_ABORTED']
const CLOSED = ['LEVEL_DATABASE_NOT_OPEN', 'LEVEL_ITERATOR_NOT_OPEN', 'LEVEL_SNAPSHOT_NOT_OPEN']

/** The application's side of one handle. It records operations in the form that test/check reads. */
export class Caller {
  #world
  #load

  constructor(world, load, host, dice) {
    this.#world = world
    this.#load = load
    Object.assign(this, { host, dice, db: host.db, process: host.process })
  }

  /**
   * Runs `task(options)` and fills in `op`: start, end, outcome, and output or error.
   * `op.key` names it in the trace. `op.calls` is how many timeouts it may take, if more than one.
   */
  async attempt(op, task) {
    const { trace } = this.#world
    const { calm } = this.#load
    const options = calm ? {} : this.#impatience()
    const name = `${op.key} ${op.input.f}`
    Object.assign(op, { start: this.#load.stamp(), end: Infinity, outcome: 'unknown', by: this.host.id })
    trace.note('op', op.by, `${name} begins`, op.input)
    trace.count('operations')
    const disarm = this.#watchdog(name, (options.timeout ?? TIMEOUT) * (op.calls ?? 1))
    try {
      op.output = await task(options)
      op.outcome = 'ok'
    } catch (error) {
      if (!this.#excuses(error, calm) && !this.#diesWithHolder(op, error)) {
        const reason = `${error.code ?? error.stack}: ${error.message}`
        throw new Violation(`${name} on ${op.by} failed${calm ? ' with a quorum connected' : ''}: ${reason}`, op.key)
      }
      op.error = error
      op.outcome = error.code === 'RING_OUTCOME_UNKNOWN' ? 'unknown' : 'failed'
      trace.count(op.outcome === 'unknown' ? 'unknown outcomes' : 'failed operations')
    }
    disarm()
    op.end = this.#load.stamp()
    trace.note('op', op.by, `${name} from ${op.start.toFixed(2)}: ${op.error?.code ?? 'ok'}`, op.output)
    return op
  }

  #excuses({ code, message }, calm) {
    if (REFUSALS.includes(code)) return true
    if (code === 'RING_OVERLOADED' && this.#load.narrow) return true
    if (code === 'LEVEL_IO_ERROR') return this.host.medium.wasJustFull
    if (code === 'RING_OUTCOME_UNKNOWN' && this.#load.forgetful && /forgot/.test(message)) return true
    if (this.#load.spared.has(this.host) && (code === 'RING_CONFIG' || OUTAGES.includes(code))) return true
    if (this.host.wasRolledBackTooLate({ code, message })) return true
    if (this.db.status !== 'open') return CLOSED.includes(code) || OUTAGES.includes(code)
    return !calm && OUTAGES.includes(code)
  }

  /** The one exception to a failover's being a pause. Calls that take a snapshot for themselves have none. */
  #diesWithHolder({ input }, error) {
    return this.#load.killing && error.isSnapshotLost && !['getMany', 'transaction'].includes(input.by)
  }

  #impatience() {
    const { dice } = this
    if (dice.chance(0.3)) return { timeout: Math.ceil(dice.scale(3, 2000)) }
    if (dice.chance(0.9)) return {}
    const controller = new AbortController()
    this.#world.schedule(dice.scale(0.1, 500), () => controller.abort(), this.process)
    return { signal: controller.signal }
  }

  /** The operation must settle by its timeout, or soon after its process wakes. */
  #watchdog(name, timeout) {
    const { process } = this
    let { pauses } = process
    const bark = () => {
      if (pauses === process.pauses) throw new Violation(`${name} on ${this.host.id} outlived its ${timeout} ms`, name)
      pauses = process.pauses
      event = this.#world.schedule(timeout * 1.2 + 300, bark, process)
    }
    let event = this.#world.schedule(timeout * 1.2 + 300, bark, process)
    return () => {
      event.task = undefined
    }
  }
}

export function describe({ by, start, end, input, outcome, output, steps }) {
  return `${by ?? 'time'} ${start.toFixed(2)}–${end.toFixed(2)} ${show(input)} ${outcome} ${show(steps ?? output)}`
}
