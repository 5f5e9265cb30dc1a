import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ownerKey } from '../../lib/base/data.ts'
import { KINDS, namedPrefix } from '../../lib/base/named-keys.ts'
import { RENEWAL } from '../../lib/operations/ephemeral.ts'
import { del, expire, having, newMachine, put, write } from './machines.js'

const KEY = 'dk'
const OWNER = { key: KEY, id: 7, ttl: 100 }
const overwrite = write(2, [put(KEY, 'other', { expiresAt: 50 })])

for (const [what, commands, isKept, renewal] of [
  ['its own record has expired', [expire(KEY, 100)], true, RENEWAL.renewed],
  ['its record is deleted', [write(2, [del(KEY)])], false, RENEWAL.ended],
  ['its record is overwritten', [overwrite], true, RENEWAL.ended],
  ['a record that has overwritten its own has expired', [overwrite, expire(KEY, 50)], false, RENEWAL.ended],
]) {
  test(`an owner ${renewal === RENEWAL.renewed ? 'may' : 'may not'} bring its key back once ${what}`, () => {
    const { apply, value } = newMachine()
    apply(having(write(1, [put(KEY, 'own', { ttl: 100 })]), { type: 'ownEphemeral', ...OWNER }))
    for (const command of commands) apply(command)
    assert.equal(value(ownerKey(KEY)) !== undefined, isKept)
    const { numbers } = apply(having(write(3, []), { type: 'renewEphemeral', ...OWNER, value: Buffer.from('own') }))
    assert.deepEqual([numbers, value(KEY) === 'own'], [[renewal], renewal === RENEWAL.renewed])
  })
}

test("the expiry of an ephemeral key that is spelled like a queue's record deletes it, and does nothing else", () => {
  const { apply, rows } = newMachine()
  const key = namedPrefix('d', 'q') + KINDS.head
  apply(having(write(1, [put(key, 'own', { ttl: 100 })]), { type: 'ownEphemeral', ...OWNER, key }))
  apply(expire(key, 100))
  assert.deepEqual([rows.stored.has(key), rows.stored.has(ownerKey(key))], [false, true])
})
