// Operations as a client or an export may bring them. Whatever a member lets in, every replica has to apply.
import assert from 'node:assert/strict'
import { LIMITS } from '../../dist/base/limits.js'
import { kindOfKey, namedPrefix, nameOf } from '../../dist/base/named-keys.js'
import { decode, encode, list } from '../../dist/base/schema.js'
import { isInItsSpace, operations, rulesOf } from '../../dist/operations/operations.js'
import * as queues from '../../dist/operations/queue/records.js'
import { step } from '../../dist/operations/queue/steps.js'
import * as topics from '../../dist/operations/topic.js'
import { command, packParties, result } from '../../dist/protocol/commands.js'
import { initialState, partState } from '../../dist/protocol/part-state.js'
import { mayClientSend } from '../../dist/serving/client-permissions.js'
import { StateMachine } from '../../dist/state/state-machine.js'
import { expiryOfRow, isRecordKey, valueOfRow } from '../../dist/storage/rows/format.js'
import { invent } from './invent.js'
import { ODD_NUMBERS } from './mutate.js'

const CLIENT = -7
const QUEUE = namedPrefix('j', 'q')
/** So few that operations meet what earlier ones have left. */
const KEYS = [
  'd0',
  'l0',
  queues.queueHeadKey(QUEUE),
  queues.jobKey(QUEUE, 'a'),
  topics.topicHeadKey(namedPrefix('h', 't')),
]
const VALUES = ['', '5', `${2 ** 53 - 1}`, 'a', 'a\n7\nv', 'a\nx', 'a\n1e300'].map((text) => Buffer.from(text))
const NUMBERS = [...ODD_NUMBERS, 2 ** 53 - 1, 2 ** 53 - 2, 1e15]
const SCHEMAS = {
  ...{
    jh: queues.queueHead,
    jj: queues.storedJob,
    jf: queues.storedJob,
    jw: queues.storedWorker,
    jd: queues.deliveries,
  },
  ...{ hh: topics.topicHead, hm: topics.message },
}

/** Any of the schema's values, with ids and numbers that recur. */
function recurring(dice, value, name) {
  if (typeof value === 'number') return dice.chance(0.1) ? dice.pick(NUMBERS) : dice.int(0, 4)
  if (name === 'id' || name === 'worker') return dice.pick(['a', 'b'])
  if (Buffer.isBuffer(value)) return dice.pick(VALUES)
  if (Array.isArray(value)) return value.map((item) => recurring(dice, item))
  if (value?.constructor !== Object) return value
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, recurring(dice, field, name)]))
}

/** Of any kind that there is, as a rule under a key that suits it. */
export function inventOperation(dice) {
  const [invented = { type: 'queue', key: '', steps: [invent(step, dice)] }] = invent(operations, dice) ?? []
  const operation = recurring(dice, invented)
  const suits = (key) => isInItsSpace({ ...operation, key }) && rulesOf(operation).isValid({ ...operation, key })
  return { ...operation, key: dice.shuffle(KEYS).find(suits) ?? dice.pick(KEYS) }
}

/** One part, in memory. */
export class Part {
  #rows = new Map()
  #time = 1.8e12
  #sequence = 0
  #machine

  constructor() {
    const rows = this.#rows
    const set = (key, row) => (row ? rows.set(key, row) : rows.delete(key))
    const expiryOf = (key) => (rows.has(key) ? expiryOfRow(rows.get(key)) : 0)
    const changes = { set, replace: (key, _, row) => set(key, row), delete: (key) => set(key), touch() {} }
    const store = {
      get: (key) => rows.get(key),
      expiryOf,
      mayHoldOwners: true,
      deleteRecord: changes.delete,
      ...changes,
    }
    this.#machine = new StateMachine(0, initialState(1, [], false), store, LIMITS)
  }

  apply(command) {
    decode(result, encode(result, this.#machine.apply({ epoch: 1, time: this.#time++, command })))
  }

  operate(operation) {
    this.apply({ ...request(--this.#sequence), type: 'write', operations: [operation] })
  }

  /** Lets what is due expire, and has a worker fail at each job. All that is then stored must be readable. */
  finish() {
    for (const name of [...this.#rows.keys()].filter((key) => key.startsWith('jn'))) {
      const prefix = namedPrefix('j', nameOf(name))
      const work = (step) => this.operate({ type: 'queue', key: queues.queueHeadKey(prefix), steps: [step] })
      this.#expire()
      work({ type: 'join', worker: 'last', slots: 9, ttl: 100, node: 1, runId: 1 })
      const worker = this.#machine.records.get(queues.workerKey(prefix, 'last'))
      for (const { serial } of worker ? decode(queues.storedWorker, worker.value).held : []) {
        work({ type: 'finish', worker: 'last', serial, ending: 'threw', error: '' })
      }
    }
    this.#time += 2000
    this.#expire()
    for (const [key, row] of this.#rows) {
      const schema = key[1] === 'r' && SCHEMAS[key[0] + kindOfKey(key)]
      const stored = schema && decode(schema, valueOfRow(row))
      if (schema === queues.queueHead) assert.ok(Math.min(stored.delayed, stored.active, stored.failed) >= 0)
    }
    decode(partState, encode(partState, this.#machine.state()))
  }

  #expire() {
    const records = [...this.#rows].filter(([key]) => isRecordKey(key))
    const expiring = records.map(([key, row]) => ({ key, expiresAt: expiryOfRow(row) }))
    this.apply({ type: 'expire', due: expiring.filter(({ expiresAt }) => expiresAt > 0 && expiresAt <= this.#time) })
  }
}

const request = (sequence) => ({ caller: CLIENT, sequence, lowest: -100, since: 0, checks: [], writes: [] })
const commands = list(command)
const REFUSED = new Error('A member would hang up')

function inventCommand(dice, sequence) {
  if (dice.chance(0.1)) return { type: 'decide', caller: CLIENT, sequence: sequence - 1, commit: dice.chance(0.8) }
  const write = recurring(dice, { value: VALUES[0], ttl: 0, expiresAt: 0 })
  const change = dice.chance(0.15)
    ? { writes: [{ key: dice.pick(['d0', 'l0']), ...write, ttl: 1000, ...(dice.chance(0.7) && { expiresAt: 0 }) }] }
    : { operations: Array.from({ length: dice.pick([1, 1, 2]) }, () => inventOperation(dice)) }
  const prepare = { type: 'prepare', age: 0, parties: packParties([{ part: 0, sequence }]) }
  return { ...request(sequence), ...change, ...(dice.chance(0.1) ? prepare : { type: 'write' }) }
}

export const OPERATIONS = {
  operations: {
    make: (dice) =>
      encode(
        commands,
        Array.from({ length: dice.int(1, 12) }, (_, at) => inventCommand(dice, at + 1)),
      ),
    run(input) {
      const all = decode(commands, input)
      const admitted = all.filter((command) => mayClientSend(CLIENT, { type: 'write', part: 0, command }, 1))
      const part = new Part()
      for (const command of admitted) part.apply(command)
      part.finish()
      if (admitted.length < all.length) throw REFUSED
    },
    clean: (error) => error === REFUSED,
  },
}
