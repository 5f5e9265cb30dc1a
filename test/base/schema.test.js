import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { test } from 'node:test'
import { decode, encode, list, number, struct, text, union } from '../../lib/base/schema.ts'

test('a value of the wrong kind, a short run and a long run are all refused', () => {
  const pair = struct({ a: number, b: text })
  assert.throws(() => decode(pair, encode(struct({ a: text, b: text }), { a: '1', b: '' })), /a number/)
  assert.throws(() => decode(pair, encode(number, 1)), /a string/)
  assert.throws(() => decode(number, encode(pair, { a: 1, b: '' })), /the end/)
  assert.throws(() => decode(list(number), encode(number, 2 ** 31)), /a count/)
})

test('the layout is the same in a process that forbids making code from strings', () => {
  const value = { type: 'two', b: ['x'], c: 3 }
  const bytes = encode(union({ one: { a: number }, two: { b: list(text), c: number } }), value).toString('hex')
  const program = `
    import { decode, encode, list, number, text, union } from './dist/base/schema.js'
    const schema = union({ one: { a: number }, two: { b: list(text), c: number } })
    const value = decode(schema, Buffer.from('${bytes}', 'hex'))
    console.log(JSON.stringify([value, encode(schema, value).toString('hex')]))`
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module', '--eval', program]
  assert.deepEqual(JSON.parse(execFileSync(process.execPath, flags)), [value, bytes])
})
