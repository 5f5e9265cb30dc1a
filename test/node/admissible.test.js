import assert from 'node:assert/strict'
import { test } from 'node:test'
import { partOf } from '../../lib/base/data.ts'
import { mayClientSend } from '../../lib/node/host/admissible.ts'
import { packParties } from '../../lib/replication/commands.ts'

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
    'plea',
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
