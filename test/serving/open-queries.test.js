import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ATTEMPTS } from '../../lib/routing/requests.ts'
import { OpenQueries } from '../../lib/serving/open-queries.ts'
import { newTime, TIMEOUTS } from '../routing/time.js'

const ID = 2 ** 45 * ATTEMPTS

function setUp() {
  const { clock, pass } = newTime()
  const carried = new Set()
  const relay = { carries: (_, { id }) => carried.has(id) }
  const queries = new OpenQueries({ clock, timeouts: TIMEOUTS, relay })
  const later = async () => {
    await pass(TIMEOUTS.resend)
    queries.tick()
  }
  return { queries, carried, later, ask: (from, id) => queries.answer(from, id, async () => 'reply') }
}

test('a repeat is worked on only once the reply has left the link, and has had time to arrive', async () => {
  const { ask, carried, later } = setUp()
  assert.deepEqual([await ask(2, ID), await ask(2, ID)], ['reply', undefined])
  carried.add(ID)
  await later()
  assert.equal(await ask(2, ID), undefined)
  carried.clear()
  await later()
  assert.equal(await ask(2, ID), 'reply')
})

test('a query that comes by a new way is answered again at once, unless it is still worked on', async () => {
  const { ask } = setUp()
  assert.deepEqual(await Promise.all([ask(2, ID), ask(2, ID + 1)]), ['reply', undefined])
  assert.equal(await ask(2, ID + 2), 'reply')
})

test('only its asker can cancel a query', async () => {
  const { ask, queries } = setUp()
  const replies = [ask(2, ID), ask(3, ID)]
  queries.cancel(3, ID)
  assert.deepEqual(await Promise.all(replies), ['reply', undefined])
})
