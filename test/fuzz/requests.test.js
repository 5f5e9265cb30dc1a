// Spoiled requests, through the distributor to the gateway's routes.
import assert from 'node:assert/strict'
import { Agent } from 'node:http'
import { test } from 'node:test'
import { requestKeyOf } from '../../lib/cli/request-key.ts'
import { createDistributor } from '../../lib/distributor/index.ts'
import { answerOf, begin, listen, loneStore, mount } from '../gateway/support.js'
import { Dice } from '../sim/dice.js'
import { mutate } from './mutate.js'

const SEED = Number(process.env.RING_TEST_SEED ?? 1)
const REQUESTS = Number(process.env.RING_TEST_MESSAGES ?? 400)
const TOKEN = 'a-token-that-is-long-enough'
const SOUND = [
  ['POST', '/increment/hits?by=-2&ttl=5000'],
  ['PUT', '/kv/hits?expiresAt=1893456000000', '7'],
  ['GET', '/count?prefix=h&gte=a&limit=5'],
  ['GET', '/kv?prefix=h&page=paA&reverse'],
  ['GET', '/watch?prefix=h&initial'],
  ['POST', '/batch?ttl=50', '[{"type":"put","key":"a","value":"1","expiresAt":1893456000000}]'],
  ['POST', '/topics/chat?raw', 'hello'],
  ['GET', '/topics/chat?from=earliest'],
  ['POST', '/queues/mail?id=a&delay=10&attempts=2&backoff=0', '{"to":"ada"}'],
  ['GET', '/queues/mail/failed?limit=5&after=a'],
  ['GET', '/queues/mail/jobs/a'],
  ['DELETE', '/queues/mail/jobs/a'],
  ['POST', '/queues/mail/jobs/a/retry'],
]
const HEADERS = Object.entries({
  ...{ 'last-event-id': '1', 'if-match': '"1"', cookie: 'sid=a', forwarded: 'for=a', te: 'trailers' },
  ...{ connection: 'keep-alive, te', 'x-forwarded-for': '10.0.0.1', accept: 'text/event-stream' },
})
const WORDS = [
  ...'%&=?/+-."\\#09',
  '%00',
  '%ff',
  '%2f',
  '%c3%a9',
  '%ed%a0%80',
  '..',
  '{id}',
  '1e3',
  '9'.repeat(16),
  'x'.repeat(300),
]

test('a spoiled request is served, or refused as the fault of its caller', async (t) => {
  const errors = []
  const gateway = await mount(t, loneStore(t, { parts: 2 }), { token: TOKEN, onError: (error) => errors.push(error) })
  const table = `${new URL(gateway.url).port} app 127.0.0.1 11`
  const options = { service: new URL(gateway.url).port, key: requestKeyOf('cookie:sid'), trustProxy: true }
  const distributor = createDistributor({ table }, options)
  const agent = new Agent({ keepAlive: true })
  t.after(() => distributor.close().then(() => agent.destroy()))
  const { url } = await listen(t, distributor)

  const dice = new Dice(SEED)
  // Node's client sends no blank or control character there.
  const spoiled = (text) =>
    mutate(dice, text, WORDS)
      .toString('latin1', 0, 4000)
      .replace(/[^!-~\x80-\xff]/g, '')
  const statuses = new Set()
  for (let count = 0; count < REQUESTS; count++) {
    const [method, sound, body] = dice.pick(SOUND)
    const [name, value] = dice.pick(HEADERS)
    const cut = dice.int(1, sound.length)
    const path = sound.slice(0, cut) + (dice.chance(0.7) ? spoiled(sound.slice(cut)) : sound.slice(cut))
    const headers = dice.chance(0.3) ? { [name]: spoiled(value) } : {}
    const given = {
      headers: { ...headers, authorization: `Bearer ${TOKEN}` },
      agent,
      body: body && (dice.chance(0.2) ? mutate(dice, body) : body),
    }
    const response = await begin(url, method, path, given)
    const isStream = response.headers['content-type'] === 'text/event-stream'
    const text = isStream ? void response.destroy() : (await answerOf(response)).text
    assert.ok(response.statusCode < 500, `${method} ${path} ${JSON.stringify(headers)}: ${text}`)
    statuses.add(response.statusCode)
  }
  assert.deepEqual(errors, [])
  assert.deepEqual(
    [200, 204, 400, 404].filter((status) => !statuses.has(status)),
    [],
  )
})
