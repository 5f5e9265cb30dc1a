import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { checkLinearizable } from './linearizable.js'
import { counter, fence, ILLEGAL, register } from './models.js'

const op = (start, end, input, output, outcome = 'ok') => ({ key: 'k', start, end, input, output, outcome })
const put = (start, end, value, outcome) => op(start, end, { f: 'put', value }, undefined, outcome)
const get = (start, end, value) => op(start, end, { f: 'get' }, value)
const holds = (model, ...history) => checkLinearizable(model, history).ok

test('a stale read is refused, naming the write that it ignores', () => {
  const verdict = checkLinearizable(register, [put(0, 1, 1), put(2, 3, 2), get(4, 5, 1)])
  assert.equal(verdict.ok, false)
  assert.equal(verdict.key, 'k')
  assert.equal(verdict.stuck.input.value, 2)
})

test('an unknown write may land late or never, but once seen is never unseen', () => {
  const unknown = put(0, 1, 1, 'unknown')
  assert.ok(holds(register, unknown, get(2, 3, undefined)))
  assert.ok(holds(register, unknown, put(2, 3, 2), get(4, 5, 1)))
  assert.ok(!holds(register, unknown, get(2, 3, 1), get(4, 5, undefined)))
  assert.ok(!holds(register, unknown, get(2, 3, 1), put(4, 5, 2), get(6, 7, 1)))
})

test('a failed write leaves no effect', () => {
  assert.ok(!holds(register, put(0, 1, 1, 'failed'), get(2, 3, 1)))
})

test('a counter holds its acknowledged additions, plus at most the unknown ones', () => {
  const adds = Array.from({ length: 60 }, (_, at) => op(at, at, { f: 'add', amount: 1 }, undefined, 'unknown'))
  assert.ok(holds(counter, ...adds, get(70, 71, 30), get(72, 73, 60)))
  assert.ok(!holds(counter, ...adds, get(70, 71, 30), get(72, 73, 61)))
})

test('a write under an old token is refused', () => {
  const locks = [op(0, 1, { f: 'lock' }, 5), op(2, 4, { f: 'lock' }, 9)]
  assert.ok(holds(fence, ...locks, op(3, 6, { f: 'write', token: 5 })))
  assert.ok(!holds(fence, ...locks, op(5, 6, { f: 'write', token: 5 })))
})

test('decides a history in which a hundred wait for a lock, and hear of their grants out of order', () => {
  const locks = Array.from({ length: 100 }, (_, n) => op(n, 2000 - n, { f: 'lock' }, n + 1))
  assert.ok(checkLinearizable(fence, locks, { maxSteps: 10_000 }).ok)
  assert.ok(!holds(fence, ...locks, op(0, 2000, { f: 'lock' }, 50)))
})

test('refutes a long history with many unknown writes', () => {
  const history = []
  for (let n = 0; n < 5000; n++) {
    history.push(put(4 * n, 4 * n + 5, n), get(4 * n + 2, 4 * n + 3, n))
    if (n % 50 === 0) history.push(put(4 * n, 4 * n + 1, `lost ${n}`, 'unknown'))
  }
  assert.ok(checkLinearizable(register, history).ok)
  assert.ok(!checkLinearizable(register, [...history, get(30_000, 30_001, 7)]).ok)
})

test('decides a history with a hundred writes under way at once', () => {
  const puts = Array.from({ length: 100 }, (_, n) => put(n, 1000 + n, n % 4 === 0 ? undefined : n))
  const reads = [97, undefined, 5, 50, undefined, 1, 99].map((value, at) => get(200 + 2 * at, 201 + 2 * at, value))
  assert.ok(holds(register, ...puts, ...reads, get(2000, 2001, 2)))
  assert.ok(!holds(register, ...puts, ...reads, get(2000, 2001, 50)))
})

function tryEveryOrder(model, state, ops) {
  const due = ops.filter((one) => one.outcome === 'ok')
  if (due.length === 0) return true
  return ops.some((one) => {
    const next = due.some((other) => other.end < one.start) ? ILLEGAL : model.step(state, one)
    return next !== ILLEGAL && tryEveryOrder(model, next, ops.toSpliced(ops.indexOf(one), 1))
  })
}

test('agrees with trying every order', () => {
  const value = fc.constantFrom(undefined, 1, 2, 3)
  const anyOp = fc
    .tuple(fc.nat(8), fc.nat(3), fc.constantFrom('get', 'put', 'cas'), value, value, fc.boolean(), fc.boolean())
    .map(([start, length, f, value, expected, applied, known]) => {
      if (f === 'get') return get(start, start + length, value)
      return op(start, start + length, { f, value, expected }, known ? applied : undefined, known ? 'ok' : 'unknown')
    })
  const agree = (ops) => checkLinearizable(register, ops).ok === tryEveryOrder(register, undefined, ops)
  fc.assert(fc.property(fc.array(anyOp, { maxLength: 8 }), agree), { seed: 1, numRuns: 30_000 })
})

test('agrees with trying every order of a counter', () => {
  const anyOp = fc
    .tuple(fc.nat(4), fc.nat(4), fc.nat(3), fc.nat(6), fc.boolean())
    .map(([start, length, amount, output, known]) => {
      if (amount === 0) return get(start, start + length, output)
      return op(start, start + length, { f: 'add', amount }, known ? output : undefined, known ? 'ok' : 'unknown')
    })
  const agree = (ops) => checkLinearizable(counter, ops).ok === tryEveryOrder(counter, 0, ops)
  fc.assert(fc.property(fc.array(anyOp, { maxLength: 6 }), agree), { seed: 1, numRuns: 20_000 })
})
