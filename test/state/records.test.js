import assert from 'node:assert/strict'
import { test } from 'node:test'
import { KEEP_EXPIRY, ownerKey } from '../../lib/base/data.ts'
import { KINDS, namedPrefix } from '../../lib/base/named-keys.ts'
import { expiringKey } from '../../lib/storage/rows/format.ts'
import { del, newMachine, put } from './machines.js'

const NOW = 1000

/** `beginSweep` gives a function that reads the index by expiry, as pairs. */
function newRecords() {
  const { machine, rows } = newMachine()
  const { records } = machine
  const set = (key, expiry) => {
    records.write(put(key, 'x', expiry), 1, NOW)
    return records.get(key).expiresAt
  }
  const beginExpiryRead = () => {
    const [read, snapshot] = [records.beginExpiryRead(), rows.snapshot()]
    return async () => (await read(await snapshot, 10)).map(({ key, expiresAt }) => [key, expiresAt])
  }
  return { machine, records, set, beginExpiryRead }
}

test("a ttl counts from the entry's time, and a fixed moment overrides it", () => {
  const { set } = newRecords()
  assert.deepEqual([set('a'), set('b', { ttl: 50 }), set('c', { ttl: 50, expiresAt: 7 })], [0, 1050, 7])
})

test('an expiry is rounded up, and capped at what a row can hold', () => {
  const { set } = newRecords()
  assert.deepEqual([set('a', { ttl: 0.25 }), set('b', { ttl: 1e300 })], [1001, Number.MAX_SAFE_INTEGER])
})

test('a write ends an expiry unless it asks to keep it', () => {
  const { set } = newRecords()
  set('a', { ttl: 50 })
  assert.deepEqual([set('a', { ttl: KEEP_EXPIRY }), set('b', { ttl: KEEP_EXPIRY }), set('a')], [1050, 0, 0])
})

test('a delete is an effect only if there was a record', () => {
  const { machine, records, set } = newRecords()
  set('a')
  records.write(del('a'), 2, NOW)
  records.write(del('a'), 3, NOW)
  assert.deepEqual([records.get('a'), machine.summary.lastDelete], [undefined, 2])
  assert.deepEqual(machine.history.recent(1), [{ key: 'a', value: null, version: 2, ordinal: 0 }])
})

test('the index has each expiring record once, at its present expiry', async () => {
  const { machine, records, set, beginExpiryRead } = newRecords()
  for (const key of ['moved', 'kept', 'cleared', 'deleted']) set(key, { expiresAt: 20 })
  set('moved', { expiresAt: 30 })
  set('kept', { expiresAt: 20 })
  set('cleared')
  records.delete('deleted', 2)
  assert.deepEqual(await beginExpiryRead()(), [
    ['kept', 20],
    ['moved', 30],
  ])
  assert.equal(machine.summary.expiring, 2)
})

test('the next expiry is the earliest that was given, and never while no record expires', () => {
  const { records, set } = newRecords()
  const nextAfter = (key, expiresAt) => set(key, { expiresAt }) >= 0 && records.nextExpiry
  assert.deepEqual(
    [nextAfter('a', 0), nextAfter('a', 30), nextAfter('b', 20), nextAfter('c', 40)],
    [Infinity, 30, 20, 20],
  )
  for (const key of ['a', 'b', 'c']) set(key)
  assert.deepEqual([records.nextExpiry, nextAfter('a', 90)], [Infinity, 90])
})

test('a sweep moves the next expiry on, but not past one that was given while it read', async () => {
  const { records, set, beginExpiryRead } = newRecords()
  set('a', { expiresAt: 10 })
  set('b', { expiresAt: 50 })
  records.delete('a', 2)
  await beginExpiryRead()()
  assert.equal(records.nextExpiry, 50)
  const read = beginExpiryRead()
  set('c', { expiresAt: 30 })
  set('d', { expiresAt: 40 })
  await read()
  assert.equal(records.nextExpiry, 30)
})

test('a sweep goes on from the key at which the last began, and back to a lower one that expires as early', async () => {
  const { machine, rows } = newMachine()
  const { records } = machine
  const set = (key) => records.write(put(key, 'x', { expiresAt: 10 }), 1, NOW)
  const starts = []
  async function sweep(meanwhile = () => {}) {
    const [read, snapshot] = [records.beginExpiryRead(), await rows.snapshot()]
    const scan = (range, ...rest) => {
      starts.push(expiringKey(range.gte))
      meanwhile()
      return snapshot.scan(range, ...rest)
    }
    return (await read({ scan }, 1))[0].key
  }
  set('m')
  const found = [await sweep(), await sweep()]
  set('f')
  found.push(await sweep(() => set('c')), await sweep())
  assert.deepEqual([found.join(''), starts], ['mmfc', ['', 'm', '', '']])
})

test('a sweep may find nothing, and a lower key with a later expiry does not send the next one back', async () => {
  const { records, set, beginExpiryRead } = newRecords()
  assert.deepEqual(await beginExpiryRead()(), [])
  set('m', { expiresAt: 10 })
  await beginExpiryRead()()
  set('c', { expiresAt: 20 })
  let start
  const scan = ({ gte }) => {
    start = expiringKey(gte)
    return []
  }
  await records.beginExpiryRead()({ scan }, 1)
  assert.equal(start, 'm')
})

test('a new expiry keeps the value and the version, moves the record in the index, and makes no record', async () => {
  const { records, set, beginExpiryRead } = newRecords()
  set('a', { expiresAt: 20 })
  for (const key of ['a', 'absent']) records.setExpiry(key, 30)
  assert.deepEqual(records.get('a'), { value: Buffer.from('x'), version: 1, expiresAt: 30 })
  assert.deepEqual([records.get('absent'), await beginExpiryRead()()], [undefined, [['a', 30]]])
})

test('a record expires only at the expiry that it has, and the answer says whether it did', () => {
  const { records, set } = newRecords()
  set('a', { expiresAt: 20 })
  assert.deepEqual([records.expire('a', 10, 2), records.expire('a', 20, 2), records.get('a')], [false, true, undefined])
})

test("history leaves out what nobody follows: companions, a queue's jobs, and the end of a topic's message", () => {
  const effectsOf = (key) => {
    const { machine, records, set } = newRecords()
    set(key)
    records.delete(key, 2)
    return machine.history.recent(0).map(({ version }) => version)
  }
  const keys = ['da', ownerKey('da'), namedPrefix('j', 'q') + KINDS.job, namedPrefix('h', 't') + KINDS.message]
  assert.deepEqual(keys.map(effectsOf), [[1, 2], [], [], [1]])
})

test("an owner is looked for only for a user's key, while some record expires and the rows may hold owners", () => {
  const readsFor = (key, expiresAt, mayHoldOwners) => {
    const { machine, rows } = newMachine()
    machine.records.write(put('dother', 'x', { expiresAt }), 1, NOW)
    const reads = []
    Object.assign(rows, { mayHoldOwners, get: (key) => void reads.push(key) })
    machine.records.ownerOf(key)
    return reads
  }
  assert.deepEqual(readsFor('da', 20, true), [ownerKey('da')])
  assert.deepEqual([readsFor('la', 20, true), readsFor('da', 0, true), readsFor('da', 20, false)], [[], [], []])
})
