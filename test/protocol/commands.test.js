import assert from 'node:assert/strict'
import { test } from 'node:test'
import { commandBytes, decidedBy, isShared, keysOf } from '../../lib/protocol/commands.ts'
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

test('only a write that says so is shared', () => {
  assert.deepEqual([{ ...write(1), shared: true }, write(1), EMPTY].map(isShared), [true, false, false])
})

test('a decision ends its own transaction and the others that it names, and no other command ends any', () => {
  const ended = (command) => decidedBy(command).map(({ caller, sequence }) => `${caller}.${sequence}`)
  const decide = { type: 'decide', caller: 7, sequence: 1, commit: true }
  const commands = [decide, { ...decide, others: [2, 3] }, { type: 'resolve', caller: 7, sequence: 1 }]
  assert.deepEqual(commands.map(ended), [['7.1'], ['7.1', '7.2', '7.3'], []])
})
