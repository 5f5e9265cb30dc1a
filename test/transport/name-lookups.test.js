import assert from 'node:assert/strict'
import dns from 'node:dns'
import { test } from 'node:test'
import { FRESH_WAIT_MS, NameLookups } from '../../lib/transport/name-lookups.ts'
import { turns } from './support.js'

/** Lookups on simulated time. `zone` gives each name's `[delay, address or error code]`, and may be changed. */
function resolver(t, zone) {
  const state = { now: 0, running: [], calls: [] }
  t.mock.timers.enable({ apis: ['setTimeout'] })
  t.mock.method(performance, 'now', () => state.now)
  t.mock.method(dns, 'lookup', (host, _options, callback) => {
    const [delay, answer] = zone[host]
    state.calls.push(host)
    state.running.push(host)
    setTimeout(() => {
      state.running.splice(state.running.indexOf(host), 1)
      if (answer.startsWith('E')) callback(Object.assign(new Error(answer), { code: answer }))
      else callback(null, [{ address: answer, family: 4 }])
    }, delay)
  })
  const lookups = new NameLookups()
  const ask = (host) =>
    lookups.addressesOf(host).then(
      ([{ address }]) => address,
      ({ code }) => code,
    )
  async function pass(ms) {
    state.now += ms
    t.mock.timers.tick(ms)
    await turns(1)
  }
  /** What `host` has given after `ms`. */
  const answerAfter = (ms, host) => Promise.race([ask(host), pass(ms).then(() => 'pending')])
  return { state, ask, pass, answerAfter }
}

test('a name that answers quickly is looked up afresh each time, found or not', async (t) => {
  const zone = {}
  const { answerAfter } = resolver(t, zone)
  for (const answer of ['ENOTFOUND', '127.0.0.1', '127.0.0.2', 'ENOTFOUND', '127.0.0.3']) {
    zone.a = [5, answer]
    assert.equal(await answerAfter(5, 'a'), answer)
  }
})

test('the last answer stands in while a lookup is held up or the resolver fails, until the name is denied', async (t) => {
  const zone = { a: [5, '127.0.0.1'] }
  const { answerAfter, pass } = resolver(t, zone)
  await answerAfter(5, 'a')
  zone.a = [5000, '127.0.0.2']
  assert.equal(await answerAfter(FRESH_WAIT_MS, 'a'), '127.0.0.1')
  await pass(5000)
  zone.a = [5, 'EAI_AGAIN']
  assert.equal(await answerAfter(5, 'a'), '127.0.0.2')
  zone.a = [5, 'ENOTFOUND']
  assert.equal(await answerAfter(5, 'a'), 'ENOTFOUND')
  zone.a = [5, 'EAI_AGAIN']
  assert.equal(await answerAfter(5, 'a'), 'EAI_AGAIN')
})

test('names that fail slowly take turns, rest in between, hold up no other, and are found again', async (t) => {
  const dead = ['a', 'b', 'c']
  const zone = { ...Object.fromEntries(dead.map((host) => [host, [10_000, 'EAI_AGAIN']])), live: [5, '127.0.0.1'] }
  const { state, ask, pass, answerAfter } = resolver(t, zone)
  for (let n = 0; n < 20; n++) dead.map(ask)
  await pass(10_000)
  assert.deepEqual(state.calls.splice(0), dead)

  let busySeconds = 0
  for (let second = 0; second < 120; second++) {
    dead.map(ask)
    assert.ok(state.running.length <= 1, `${state.running} are looked up at once`)
    busySeconds += state.running.length
    assert.equal(await answerAfter(5, 'live'), '127.0.0.1')
    await pass(995)
  }
  assert.deepEqual(
    state.calls.filter((host) => host !== 'live'),
    [...dead, ...dead],
  )
  assert.equal(busySeconds, 60)

  zone.a = [5, '127.0.0.2']
  assert.equal(await answerAfter(5, 'a'), '127.0.0.2')
})
