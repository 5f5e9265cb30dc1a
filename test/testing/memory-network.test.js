import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { MemoryNetwork } from '../../lib/testing/memory-network.ts'
import { conformance } from '../transport/conformance.js'
import { closed, never, record, serve, turns, until } from '../transport/support.js'

// Delivery takes one turn of the event loop, so what has not arrived after this many is being held.
const settle = () => turns(10)

async function connected(t) {
  const network = new MemoryNetwork()
  const a = network.transport('a')
  const server = await serve(t, network.transport('b'), 'the address of b')
  return { network, a, server, ...(await server.dial(a)) }
}

function watch(promise) {
  const state = { outcome: 'pending' }
  promise.then(
    () => (state.outcome = 'connected'),
    (error) => (state.outcome = error.code),
  )
  return state
}

describe('MemoryNetwork', () => {
  const shared = new MemoryNetwork()
  let count = 0
  conformance({ a: shared.transport('a'), b: shared.transport('b'), address: () => `any text ${count++}` })

  it('holds bytes and closes in a cut, and delivers them on heal', async (t) => {
    const { network, near, far } = await connected(t)
    const seen = record(far)
    near.write('in flight, ')
    network.cut('b', 'a')
    near.write('written in the cut')
    near.destroy()
    await settle()
    assert.deepEqual([seen.length, far.destroyed], [0, false])
    network.heal()
    await closed(far)
    assert.equal(seen.text(), 'in flight, written in the cut')
  })

  it('holds a writer up in a cut', async (t) => {
    const { network, near, far } = await connected(t)
    const seen = record(far)
    network.cut('a', 'b')
    let written = 0
    while (near.write(Buffer.alloc(1024))) assert.ok(++written < 1024)
    await settle()
    assert.ok(near.writableNeedDrain)
    network.heal()
    await until(() => seen.length === (written + 1) * 1024 && !near.writableNeedDrain)
  })

  it('cuts one way, which is enough to hold dials in both', async (t) => {
    const { network, a, server, near, far } = await connected(t)
    await serve(t, a, 'a')
    const [atA, atB] = [record(near), record(far)]
    network.cut('a', 'b', { oneWay: true })
    near.write('held')
    far.write('passes')
    const dials = [watch(a.connect(server.address, never)), watch(network.transport('b').connect('a', never))]
    await settle()
    assert.deepEqual([atA.text(), atB.text(), ...dials.map((d) => d.outcome)], ['passes', '', 'pending', 'pending'])
    network.heal()
    await until(() => atB.text() === 'held' && dials.every((dial) => dial.outcome === 'connected'))
  })

  it('isolates a host from newcomers too, but not from itself', async (t) => {
    const { network, server } = await connected(t)
    network.isolate('b')
    const controller = new AbortController()
    const dial = watch(network.transport('newcomer').connect(server.address, controller.signal))
    await server.dial(network.transport('b'))
    await settle()
    assert.equal(dial.outcome, 'pending')
    controller.abort()
    network.heal()
    await settle()
    assert.deepEqual([dial.outcome, server.accepted.length], ['LEVEL_ABORTED', 2])
  })

  it('hides behind a cut that nobody listens', async (t) => {
    const { network, a, server } = await connected(t)
    await server.close()
    network.cut('a', 'b')
    const dial = watch(a.connect(server.address, never))
    await settle()
    assert.equal(dial.outcome, 'pending')
    network.heal()
    await until(() => dial.outcome === 'ECONNREFUSED')
  })

  it('disconnects a host, whose successor may take the address', async (t) => {
    const { network, a, server, near, far } = await connected(t)
    const dial = watch(network.transport('b').connect('elsewhere', never))
    network.disconnect('b')
    assert.ok(far.destroyed)
    await closed(near)
    assert.equal(dial.outcome, 'ECONNRESET')
    await assert.rejects(a.connect(server.address, never), { code: 'ECONNREFUSED' })

    const successor = await serve(t, network.transport('b'), server.address)
    await server.listener.close()
    await successor.dial(a)
    assert.equal(successor.accepted.length, 1)
  })

  it('copies what is written', async (t) => {
    const { near, far } = await connected(t)
    const seen = record(far)
    const buffer = Buffer.from('before')
    await new Promise((resolve) => near.write(buffer, resolve))
    buffer.fill('x')
    await until(() => seen.length === 6)
    assert.equal(seen.text(), 'before')
  })

  it('lets timers run during an endless exchange, and schedules nothing after it', async (t) => {
    const { server, near, far } = await connected(t)
    const seen = record(near)
    far.pipe(far)
    near.pipe(near).write('ball')
    await new Promise((resolve) => setTimeout(resolve))
    await until(() => seen.length > 40)
    await server.close()
    await settle()
    await new Promise((resolve) => setTimeout(resolve))
    assert.ok(!process.getActiveResourcesInfo().includes('Immediate'))
  })
})
