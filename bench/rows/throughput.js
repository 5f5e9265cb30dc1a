// Rows that run one workload on several systems. They share their systems, which are loaded once.
import { MIXES } from '../load/ycsb.js'
import { SUBJECTS } from '../systems/running.js'
import { CALLERS, SERIAL_WARM_UP_SECONDS } from './trial.js'

export const KEYS = 100_000
const RECORDS = 50_000

/** By system: whether it has the keys, and how many of YCSB's records. */
const contents = new WeakMap()

async function load(trial, system, workload) {
  const held = contents.get(system) ?? {}
  contents.set(system, held)
  const [name, count] = workload === 'ycsb' ? ['records', RECORDS] : ['keys', KEYS]
  if (!held[name]) {
    await system.loader.call('fill', { [name]: trial.scaled(count) })
    await system.settle()
    held[name] = trial.scaled(count)
  }
  return held
}

function row(title, workload, subjects, { callers = CALLERS, timeShare = 1, firstSeconds, mix, delayMs } = {}) {
  async function run(trial) {
    for (const { subject, repeat } of trial.alternate(subjects)) {
      const [name, grouped] = subject.split(' ')
      const system = await trial.runningSystems.use(SUBJECTS[name], `${SUBJECTS[name]} ${delayMs}`, { delayMs })
      const held = await load(trial, system, workload)
      const worker = name === 'client' ? await system.connect() : system.loader
      const settings = {
        callers,
        repeat,
        firstSeconds,
        mix,
        keys: held.keys,
        records: trial.scaled(RECORDS),
        count: held.records,
      }
      await trial.warmUp(subject, worker, grouped ? 'groupedPut' : workload, settings)
      const seconds = trial.settings.seconds * timeShare
      const { count } = await trial.measure(subject, system, worker, { callers, seconds })
      if (count) held.records = count
    }
  }
  return { title, run, shared: true, subjects }
}

const RINGS = ['member', 'inline', 'first', 'client']
const WITH_ETCD = [...RINGS, 'etcd']
const WITH_BOTH = [...WITH_ETCD, 'valkey']
const YCSB_SUBJECTS = ['member', 'first', 'client', 'etcd']
const APART = { delayMs: 1 }
const ALONE = { callers: 1, timeShare: 0.5 }

// Reads come first, so that they meet the same freshly loaded data whichever rows were chosen.
export const THROUGHPUT_ROWS = {
  get: row('Linearizable get', 'get', WITH_BOTH),
  'get-one': row('Get, one caller', 'get', WITH_BOTH, { ...ALONE, firstSeconds: 2 }),
  'local-get': row('Local get', 'localGet', ['member', 'inline', 'level']),
  scan: row('Long scan of a quiet range', 'longScan', [...RINGS, 'level'], { callers: 1 }),
  put: row('Durable put', 'put', [...WITH_ETCD, 'etcd grouped', 'valkey', 'valkey grouped']),
  'put-one': row('Put, one caller', 'put', WITH_BOTH, { ...ALONE, firstSeconds: SERIAL_WARM_UP_SECONDS }),
  cas: row('Read, then compare-and-set', 'compareAndSet', WITH_ETCD),
  batch: row('Atomic batch of 10 keys', 'batch', WITH_ETCD),
  transaction: row('Transaction that reads and writes two keys', 'twoKeys', WITH_ETCD),
  ...Object.fromEntries(
    Object.keys(MIXES).map((mix) => [`ycsb-${mix}`, row(`YCSB ${mix.toUpperCase()}`, 'ycsb', YCSB_SUBJECTS, { mix })]),
  ),
  'apart-get': row('Linearizable get, 1 ms between members', 'get', ['member', 'etcd', 'valkey'], APART),
  'apart-put': row('Durable put, 1 ms between members', 'put', ['member', 'etcd grouped', 'valkey'], APART),
}
