import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import net from 'node:net'
import { test } from 'node:test'
import { brief } from '../api/support.js'
import { TYPESCRIPT_FLAGS } from '../typescript/flags.js'
import { begin, callerOf, eventsOf, found, freeAddresses, loneStore, onLoneStore, take, until } from './support.js'

const WATCHES = 'ring_gateway_watches'

test('a watch lists, follows and resumes', async (t) => {
  const { db, watch } = await onLoneStore(t)
  await db.put('a1', '1')
  const events = await watch('?prefix=a&initial')
  const start = await take(events, 3)
  assert.deepEqual(start.map(brief), ['reset', 'put a1 1', 'synced'])
  assert.deepEqual(
    start.map(({ id }) => id !== undefined),
    [false, false, true],
  )

  const forged = 'x\n\nevent: del\r\nid: 1\rdata: {}'
  await db.put('b', 'outside')
  await db.put(`a${forged}`, forged)
  const [put] = await take(events, 1)
  assert.deepEqual([brief(put), put.version], [`put a${forged} ${forged}`, (await db.getEntry(`a${forged}`)).version])
  await events.return()

  await db.del('a1')
  for (const resumed of [
    await watch('?prefix=a&initial', { 'Last-Event-ID': put.id }),
    await watch(`?prefix=a&from=${put.id}`),
  ]) {
    assert.deepEqual((await take(resumed, 2)).map(brief), ['synced', 'del a1'])
  }
})

test('heartbeats move the id while the range is quiet', async (t) => {
  const { db, watch } = await onLoneStore(t, { heartbeatInterval: 10 })
  const events = await watch('?prefix=quiet')
  const [synced] = await take(events, 1)
  await db.put('other', '1')
  let beat
  await until(async () => {
    beat = (await events.next()).value
    return beat.id !== synced.id
  })
  assert.equal(beat.type, 'heartbeat')
  const resumed = await watch('?prefix=quiet', { 'Last-Event-ID': beat.id })
  await db.put('quiet', '1')
  await until(async () => brief((await resumed.next()).value) === 'put quiet 1')
})

test('a cursor that has expired ends the stream, and the reconnect gets 410', async (t) => {
  const { db, get, watch } = await onLoneStore(t)
  const before = await watch()
  const [{ id }] = await take(before, 1)
  await before.return()
  const source = loneStore(t)
  await source.put('a', '1')
  await db.import(source)
  const [, failure, end] = await take(await watch('', { 'Last-Event-ID': id }), 3)
  assert.deepEqual([failure.type, failure.code, end], ['failure', 'RING_CURSOR_EXPIRED', undefined])
  assert.equal((await get('/watch', { 'Last-Event-ID': failure.id })).status, 410)
})

test('a slow reader holds up its own watch, and then gets everything', async (t) => {
  const { db, url, metric } = await onLoneStore(t)
  const response = await begin(url, 'GET', '/watch')
  const value = 'v'.repeat(500_000)
  for (let n = 0; n < 50; n++) await db.put('a', `${n} ${value}`)
  await until(async () => (await metric('ring_gateway_buffered_bytes')) > 0)
  assert.ok((await metric('ring_gateway_buffered_bytes')) < 2 * value.length)
  const [, ...changes] = await take(eventsOf(response), 51)
  assert.deepEqual(
    changes.map(({ value }) => Number.parseInt(value, 10)),
    [...changes.keys()],
  )
})

test('watches are bounded, and end with their connection even if pipelined', async (t) => {
  const { url, get, metric } = await onLoneStore(t, { maxWatches: 2 })
  const socket = net.connect(new URL(url).port, '127.0.0.1')
  socket.write('GET /watch HTTP/1.1\r\nHost: localhost\r\n\r\n'.repeat(2))
  await until(async () => (await metric(WATCHES)) === 2)
  assert.equal((await get('/watch')).status, 503)
  socket.destroy()
  await until(async () => (await metric(WATCHES)) === 0)
})

test('with one of two gateways killed, a watch resumes on the other without a gap', async (t) => {
  const [first, second, ...addresses] = await freeAddresses(5)
  const members = addresses.map((address, at) => ({ id: `n${at}`, address }))
  await found(t, members, () => ({ secret: 'for members', clientSecret: 'for gateways' }))
  const [doomed] = await Promise.all(
    [first, second].map(async (listen) => {
      const options = { execArgv: TYPESCRIPT_FLAGS, env: { ...process.env, RING_SECRET: 'for gateways' } }
      const child = fork(new URL('gateway-process.js', import.meta.url), [listen, ...addresses], options)
      t.after(() => child.kill('SIGKILL'))
      await once(child, 'message')
      return child
    }),
  )
  const survivor = callerOf(`http://${second}`)
  const keys = ['a', 'b', 'c', 'd', 'e']
  let rounds = 0
  const writeRound = async () => {
    const value = String(rounds++)
    assert.equal((await survivor.batch(keys.map((key) => ({ type: 'put', key, value })))).status, 204)
  }

  const events = await callerOf(`http://${first}`).watch()
  const writing = (async () => {
    while (!doomed.signalCode) await writeRound()
    for (let more = 0; more < 5; more++) await writeRound()
  })()
  const seen = []
  for await (const event of events) if (seen.push(event) === 23) doomed.kill('SIGKILL')
  await writing

  const missed = rounds * keys.length - (seen.length - 1)
  assert.ok(missed >= 5 * keys.length)
  seen.push(...(await take(await survivor.watch('', { 'Last-Event-ID': seen.at(-1).id }), 1 + missed)))
  for (const key of keys) {
    const values = seen.filter((event) => event.key === key).map(({ value }) => Number(value))
    assert.deepEqual(values, [...Array(rounds).keys()])
  }
  await until(async () => (await survivor.get('/status')).json.healthy)
})
