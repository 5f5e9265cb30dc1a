import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { getEventListeners } from 'node:events'
import { describe, it } from 'node:test'
import { createSecureTransport } from '../../lib/transport/secure.ts'
import { closed, credentials, manualClock, never, record, serve, until } from './support.js'

const MIB = 1024 * 1024

/** What every transport must do, bare and under the secure transport. `world` has two transports, `a` and `b`, and `address()`. */
export function conformance(world) {
  const secure = (transport, secret) =>
    createSecureTransport(transport, credentials({ secrets: [secret] }), manualClock())

  describe('bare', { timeout: 60_000 }, () => streams(world, () => world))

  describe('under a secure transport with a secret', { timeout: 60_000 }, () => {
    let secured
    const sides = () => (secured ??= { a: secure(world.a, 'right'), b: secure(world.b, 'right') })
    streams(world, sides)

    it('turns a wrong secret down and keeps other streams', async (t) => {
      const server = await serve(t, sides().b, await world.address())
      const { near, far } = await server.dial(sides().a)
      await assert.rejects(secure(world.a, 'wrong').connect(server.address, never), { code: 'RING_AUTH' })
      assert.equal(server.accepted.length, 1)
      await passes(near, far)
    })
  })
}

async function passes(writer, reader) {
  const seen = record(reader)
  writer.write('hello')
  await until(() => seen.length === 5)
  assert.equal(seen.text(), 'hello')
}

function streams(world, sides) {
  const listen = async (t) => serve(t, sides().b, await world.address())
  const pair = async (t) => (await listen(t)).dial(sides().a)

  it('carries writes of every size in order, both ways at once', async (t) => {
    const { near, far } = await pair(t)
    const runs = [near, far].map((writer) => {
      const chunks = [1, 0, 7, 70_000, 3 * MIB, ...Array(500).fill(13)].map((size) => randomBytes(size))
      for (const chunk of chunks) writer.write(chunk)
      return { sent: Buffer.concat(chunks), seen: record(writer === near ? far : near) }
    })
    await until(() => runs.every(({ sent, seen }) => seen.length >= sent.length))
    for (const { sent, seen } of runs) assert.ok(sent.equals(seen.bytes()))
  })

  it('keeps what the listener writes the moment it accepts', async (t) => {
    const address = await world.address()
    const listener = await sides().b.listen(address, (stream) => stream.write('first'))
    const near = await sides().a.connect(address, never)
    t.after(() => {
      near.destroy()
      return listener.close()
    })
    const seen = record(near)
    await until(() => seen.length === 5)
    assert.equal(seen.text(), 'first')
  })

  it('keeps streams apart', async (t) => {
    const server = await listen(t)
    const nears = await Promise.all(Array.from({ length: 20 }, () => sides().a.connect(server.address, never)))
    await until(() => server.accepted.length === 20)
    for (const { stream } of server.accepted) stream.pipe(stream)
    const echoes = nears.map(record)
    const texts = nears.map((_, index) => `stream ${index}`.padEnd(10))
    for (const [index, near] of nears.entries()) near.write(texts[index])
    await until(() => echoes.every((echo) => echo.length === 10))
    assert.deepEqual(
      echoes.map((echo) => echo.text()),
      texts,
    )
  })

  it('holds a writer up while the far end does not read, and other streams go on', async (t) => {
    const server = await listen(t)
    const { near, far } = await server.dial(sides().a)
    const other = await server.dial(sides().a)
    const total = 48 * MIB
    const chunk = randomBytes(64 * 1024)
    let taken = 0
    const pump = (error) => {
      if (error || taken === total) return
      taken += chunk.length
      near.write(chunk, pump)
    }
    pump()

    // Round trips on the other stream measure time: the writer is stuck once twenty pass without progress.
    other.far.pipe(other.far)
    const echo = record(other.near)
    for (let still = 0, trips = 1; still < 20; trips++) {
      const before = taken
      other.near.write('.')
      await until(() => echo.length === trips)
      still = taken === before ? still + 1 : 0
    }
    assert.ok(taken < total / 2, `took ${taken} bytes without a reader`)
    assert.equal(near.write(chunk), false)

    let received = 0
    far.on('data', (bytes) => (received += bytes.length))
    await until(() => received === total + chunk.length)
  })

  for (const [first, second] of [
    ['near', 'far'],
    ['far', 'near'],
  ]) {
    it(`closes the ${second} end when the ${first} one is destroyed`, async (t) => {
      const ends = await pair(t)
      ends[first].destroy()
      await closed(ends[second].resume())
      assert.ok(ends[second].destroyed)
    })

    it(`delivers all that the ${first} end wrote before end(), then closes both`, async (t) => {
      const ends = await pair(t)
      const sent = randomBytes(2 * MIB)
      const seen = record(ends[second])
      ends[first].resume().end(sent)
      await Promise.all([closed(ends.near), closed(ends.far)])
      assert.ok(sent.equals(seen.bytes()))
    })
  }

  it('closes a held-up writer whose reader is destroyed', async (t) => {
    const { near, far } = await pair(t)
    near.resume().write(Buffer.alloc(32 * MIB))
    await until(() => far.read(1) !== null)
    far.destroy()
    await closed(near)
    assert.ok(near.destroyed)
  })

  it('fails a dial where nobody listens', async () => {
    await assert.rejects(sides().a.connect(await world.address(), never), { code: 'ECONNREFUSED' })
  })

  it('refuses an address in use, and frees it on close', async (t) => {
    const server = await listen(t)
    await assert.rejects(sides().a.listen(server.address, assert.fail), { code: 'RING_CONFIG', message: /in use/ })
    await server.dial(sides().a)
    await server.close()
    await assert.rejects(sides().a.connect(server.address, never), { code: 'ECONNREFUSED' })
    const { near, far } = await (await serve(t, sides().b, server.address)).dial(sides().a)
    await passes(near, far)
  })

  it('leaves accepted streams open when the listener closes', async (t) => {
    const server = await listen(t)
    const { near, far } = await server.dial(sides().a)
    void server.listener.close()
    await passes(near, far)
  })

  it('ends a dial on abort', async (t) => {
    const { address } = await listen(t)
    await assert.rejects(sides().a.connect(address, AbortSignal.abort()), { code: 'LEVEL_ABORTED' })
    const controller = new AbortController()
    const dial = sides().a.connect(address, controller.signal)
    controller.abort()
    await assert.rejects(dial, { code: 'LEVEL_ABORTED' })
  })

  it('lets go of the signal once connected', async (t) => {
    const controller = new AbortController()
    const { near, far } = await (await listen(t)).dial(sides().a, controller.signal)
    assert.equal(getEventListeners(controller.signal, 'abort').length, 0)
    controller.abort()
    await passes(near, far)
  })
}
