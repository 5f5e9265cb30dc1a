import assert from 'node:assert/strict'
import { test } from 'node:test'
import { commandBytes, keysOf } from '../../lib/protocol/commands.ts'
import { EMPTY, write } from '../replication/group.js'

test("a request's keys are those that it checks and those that it writes", () => {
  assert.deepEqual(keysOf({ checks: [{ key: 'a' }], writes: [{ key: 'b' }] }), ['a', 'b'])
  assert.deepEqual(keysOf({ checks: [], writes: [{ key: 'b' }] }), ['b'])
})

test('a command takes up more than the keys and values that it carries', () => {
  const beyondEmpty = (command) => commandBytes(command) - commandBytes(EMPTY)
  assert.ok(beyondEmpty(write(1, 5000)) > 5000)
  assert.ok(beyondEmpty({ ...write(1, 5000), type: 'prepare' }) > 5000)
  assert.ok(beyondEmpty({ type: 'expire', due: [{ key: 'k'.repeat(5000) }, { key: 'l' }] }) > 5001)
})
