import assert from 'node:assert/strict'
import { test } from 'node:test'
import { MAX_KEY_BYTES, MAX_VALUE_BYTES, partOf } from '../../lib/base/data.ts'
import { packParties } from '../../lib/protocol/commands.ts'
import { mayClientSend } from '../../lib/serving/client-permissions.ts'

const CLIENT = -5
const PARTS = 4
const part = partOf('dk', PARTS)
const put = (key) => [{ key, value: Buffer.from('v'), ttl: 0, expiresAt: 0 }]
const write = { type: 'write', caller: CLIENT, sequence: 1, lowest: 1, since: 0, checks: [], writes: put('dk') }
const own = { part, sequence: 1 }
const prepare = (...parties) => ({ ...write, type: 'prepare', age: 0, parties: packParties(parties) })
const may = (command, to = part) => mayClientSend(CLIENT, { type: 'write', part: to, command }, PARTS)
const mayAsk = (query) => mayClientSend(CLIENT, { type: 'query', id: 1, query }, PARTS)

test('a client writes data under its own name, in the right part', () => {
  assert.ok(may(write) && may(prepare(own)))
  assert.ok(!may({ ...write, caller: 7 }))
  assert.ok(!may({ type: 'decide', caller: 7, sequence: 1, commit: true }))
  assert.ok(!may({ type: 'forget', requests: [{ caller: 7, sequence: 1 }] }))
  assert.ok(!may(write, (part + 1) % PARTS))
})

test('a client writes no record that an import would refuse', () => {
  for (const command of [write, prepare(...[0, 1, 2, 3].map((part) => ({ part, sequence: 1 })))]) {
    const mayPut = (keyBytes, valueBytes) => {
      const key = `d${'k'.repeat(keyBytes)}`
      return may({ ...command, writes: [{ ...put(key)[0], value: Buffer.alloc(valueBytes) }] }, partOf(key, PARTS))
    }
    assert.ok(mayPut(MAX_KEY_BYTES, MAX_VALUE_BYTES))
    assert.ok(!mayPut(MAX_KEY_BYTES + 1, 1))
    assert.ok(!mayPut(1, MAX_VALUE_BYTES + 1))
  }
})

test('a client raises versions only so far that they stay safe integers', () => {
  const highest = 2 ** 52 + 2 ** 51
  assert.ok(may({ type: 'rebase', version: highest }))
  for (const version of [highest + 1, 0.5, Number.NaN, Infinity]) assert.ok(!may({ type: 'rebase', version }))
})

test('a prepare names itself among distinct parties, or nobody could finish it', () => {
  assert.ok(may(prepare(own, { part: (part + 1) % PARTS, sequence: 2 })))
  assert.ok(!may(prepare()))
  assert.ok(!may(prepare(own, { part, sequence: 2 })))
  assert.ok(!may(prepare(own, { part: PARTS, sequence: 2 })))
  assert.ok(!may({ ...prepare(own), parties: prepare(own).parties.subarray(1) }))
})

test('a client cannot replicate, vote, copy or touch the map', () => {
  for (const type of [
    'append',
    'accepted',
    'stand',
    'promise',
    'vouch',
    'handover',
    'dismiss',
    'wantCopy',
    'stale',
    'answer',
  ]) {
    assert.ok(!mayClientSend(CLIENT, { type, part, epoch: 1 }, PARTS), type)
  }
  assert.ok(!may({ type: 'reconfigure', sets: [] }))
  assert.ok(!may({ ...write, writes: put('m') }, PARTS))
  assert.ok(!mayAsk({ type: 'reserve', token: 1, part: PARTS, keys: ['m'] }))
  for (const type of ['offer', 'chunk', 'install']) assert.ok(!mayAsk({ type }), type)
})
