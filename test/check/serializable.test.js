import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { checkStrictlySerializable } from './serializable.js'

const r = (key, ...read) => ({ key, read })
const a = (key, append) => ({ key, append })
const tx = (start, end, ...steps) => ({ start, end, outcome: 'ok', steps })
/** Concurrent with all others. */
const any = (...steps) => tx(0, 100, ...steps)
const failed = (...steps) => ({ ...any(...steps), outcome: 'failed' })
const unknown = (...steps) => ({ ...tx(0, 1, ...steps), outcome: 'unknown' })

const cycles = {
  'dirty write': ['ww ww', any(a('x', 1), a('y', 1)), any(a('x', 2), a('y', 2)), any(r('x', 1, 2), r('y', 2, 1))],
  'circular information flow': ['wr wr', any(a('x', 1), r('y', 1)), any(a('y', 1), r('x', 1))],
  'read skew': ['rw wr', any(a('x', 1), a('y', 1)), any(r('x', 1), r('y'))],
  'write skew': ['rw rw', any(r('x'), a('y', 1)), any(r('y'), a('x', 1))],
  'lost update': ['rw rw', any(r('x'), a('x', 1)), any(r('x'), a('x', 2))],
  'long fork': ['rw rw wr wr', any(a('x', 1)), any(a('y', 1)), any(r('x', 1), r('y')), any(r('x'), r('y', 1))],
  'stale read': ['real time rw', tx(0, 1, a('x', 1)), tx(2, 3, r('x'))],
  'read from the future': ['real time wr', tx(0, 1, r('x', 1)), tx(2, 3, a('x', 1))],
  'causal reverse': ['real time rw wr', tx(1, 2, a('x', 1)), tx(3, 4, a('y', 1)), any(r('x'), r('y', 1))],
  'half of an unknown transaction': ['rw wr', unknown(a('x', 1), a('y', 1)), any(r('x', 1), r('y'))],
}

for (const [name, [edges, ...history]] of Object.entries(cycles)) {
  test(`rejects: ${name}`, () => {
    assert.equal(checkStrictlySerializable(history).edges?.sort().join(' '), edges)
  })
}

const anomalies = {
  'aborted read': [failed(a('x', 1)), any(r('x', 1))],
  'intermediate read': [any(a('x', 1), a('x', 2)), any(r('x', 1))],
  'applied twice': [any(a('x', 1)), any(r('x', 1, 1))],
  'never written': [any(r('x', 1))],
  'incompatible orders': [any(a('x', 1)), any(a('x', 2)), any(r('x', 1, 2)), any(r('x', 2))],
  'appends out of order': [any(a('x', 1), a('x', 2)), any(r('x', 2, 1))],
  'own writes misread': [any(a('x', 1), r('x'))],
}

for (const [name, history] of Object.entries(anomalies)) {
  test(`rejects: ${name}`, () => assert.equal(checkStrictlySerializable(history).anomaly, name))
}

test('an unknown transaction may commit late or never', () => {
  const early = [unknown(a('x', 1), a('y', 1)), tx(2, 3, r('x'), r('y'))]
  assert.ok(checkStrictlySerializable(early).ok)
  assert.ok(checkStrictlySerializable([...early, tx(4, 5, r('x', 1), r('y', 1))]).ok)
})

test('accepts whatever a serial execution gives', () => {
  const step = fc.tuple(fc.constantFrom('x', 'y', 'z'), fc.boolean())
  const plan = fc.tuple(fc.array(step, { maxLength: 4 }), fc.nat(5), fc.nat(5), fc.constantFrom('ok', 'ok', 'unknown'))
  const accepted = (plans) => {
    const lists = { x: [], y: [], z: [] }
    const run = ([key, appends]) => (appends ? a(key, lists[key].push(lists[key].length + 1)) : r(key, ...lists[key]))
    const history = plans.map(([steps, early, late, outcome], at) => ({
      ...tx(at - early, at + late, ...steps.map(run)),
      outcome,
    }))
    return checkStrictlySerializable(history.reverse()).ok
  }
  fc.assert(fc.property(fc.array(plan, { maxLength: 30 }), accepted), { seed: 1, numRuns: 2000 })
})
