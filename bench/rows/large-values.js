import { setTimeout as sleep } from 'node:timers/promises'
import { RelayedClientRing } from '../systems/disturbed-rings.js'
import { record, repeatedly, runOn, STEADY_RATE, warmUp } from './disturbance.js'

const MiB = 2 ** 20
const WRITERS = 4
const LARGEST = { bytes: 16 * MiB }
const BYTES_PER_SECOND = 100e6 / 8
const WIRE_MS = (LARGEST.bytes * 1000) / BYTES_PER_SECOND
/** For the members to store the value, and for copies of it that were sent in vain to show. */
const TRAIL_MS = 500

async function largeWriters(trial, ring) {
  const [a, b] = ring.servers
  async function smallPuts(subject) {
    const [beside, elsewhere] = await Promise.all([a, b].map((one) => runOn(trial, [one], 'put', 3, STEADY_RATE)))
    trial.samples.add(`${subject}, writers' member`, beside.figures, beside.errors)
    return elsewhere
  }
  await warmUp(trial, ring, [a, b], ['put'])
  // With one caller the warm-up is brief, and leaves LevelDB nothing to compact during the control.
  await trial.warmUp('control', a, 'largePut', { bytes: MiB, callers: 1 })
  await record(trial, 'control', ring, () => smallPuts('control'))
  await record(trial, 'disturbed', ring, async () => {
    const writing = runOn(trial, [a], 'largePut', 3, { callers: WRITERS })
    const [small, large] = await Promise.all([smallPuts('disturbed'), writing])
    trial.samples.add('large puts', large.figures)
    for (const subject of ['disturbed', "disturbed, writers' member"]) trial.samples.add(subject, {}, large.errors)
    return small
  })
}

/** A client makes one call, first over a link without a limit. */
function overWire(title, workload, direction) {
  async function once(trial, ring) {
    const client = await ring.connect()
    const wire = ring.relay[direction]
    await ring.loader.store('put', 'small', '')
    await client.call('prepare', 'smallGet')
    await client.call('prepare', workload, LARGEST)
    async function call() {
      const before = wire.bytes
      const large = await client.call('runOnce', workload)
      const small = await client.call('runOnce', 'smallGet')
      await sleep(TRAIL_MS)
      const [took, crossings] = [large.figures.longest, (wire.bytes - before) / LARGEST.bytes]
      const figures = { took, timesWire: took / WIRE_MS, crossings, nextCall: small.figures.longest }
      return { figures, errors: { ...small.errors, ...large.errors } }
    }
    trial.samples.add('control', {}, (await call()).errors)
    await record(trial, 'control', ring, call)
    ring.checkRelayed(3)
    ring.relay.limit({ bytesPerSecond: BYTES_PER_SECOND })
    await record(trial, 'disturbed', ring, call)
  }
  return { title, run: (trial) => repeatedly(trial, (ring) => once(trial, ring), RelayedClientRing) }
}

export const LARGE_VALUE_ROWS = {
  'large-writers': {
    title: 'Small puts beside four writers of 1 MiB values',
    run: (trial) => repeatedly(trial, (ring) => largeWriters(trial, ring)),
  },
  'wire-get': overWire('Get of 16 MiB over 100 Mbit/s', 'largeGet', 'inward'),
  'wire-put': overWire('Put of 16 MiB over 100 Mbit/s', 'largePut', 'outward'),
}
