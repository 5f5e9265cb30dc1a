import assert from 'node:assert/strict'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { readRows, saveRow } from '../../bench/report/results.js'
import { Samples, summarize } from '../../bench/report/samples.js'
import { judge, TARGETS } from '../../bench/report/targets.js'

function row(rates, errors) {
  const samples = new Samples()
  for (const [subject, rate] of Object.entries(rates)) samples.add(subject, { rate }, errors?.[subject])
  return { title: 'a < b', subjects: samples.summary() }
}

test('a summary has the median and the extremes', () => {
  assert.deepEqual(summarize([10, 2, 9]), { median: 9, min: 2, max: 10, runs: 3 })
  assert.equal(summarize([10, 2, 9, 1]).median, 5.5)
})

test('a target is met only by its ratio, with both figures and no errors', () => {
  const target = TARGETS.find(({ row, peer }) => row === 'put' && peer === 'etcd')
  const verdict = (...args) => judge(target, row(...args)).verdict
  assert.equal(verdict({ member: 1500, etcd: 100 }), 'met')
  assert.equal(verdict({ member: 1499, etcd: 100 }), 'missed')
  assert.equal(verdict({ member: 1500 }), 'not measured')
  assert.equal(verdict({ member: 1500, etcd: 100 }, { etcd: { TIMEOUT: 1 } }), 'void: errors')
})

test('one bad run misses a target that is for every run, and so does a breakdown or a run without a success', () => {
  const target = TARGETS.find(({ row, figure }) => row === 'blocked-loop' && figure === 'takeovers')
  function verdict(runs, { errors, breakdown } = {}) {
    const samples = new Samples()
    for (const takeovers of runs) samples.add('disturbed', { takeovers }, errors)
    return judge(target, { subjects: samples.summary(), breakdown }).verdict
  }
  assert.equal(verdict([0, 0, 0]), 'met')
  assert.equal(verdict([0, 0, 1]), 'missed')
  assert.equal(verdict([0], { breakdown: 'no end' }), 'missed: no end')
  assert.equal(verdict([undefined], { errors: { RING_TIMEOUT: 1 } }), 'missed, errors')
})

test('a row that is run again replaces only itself', (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'ring-level-'))
  t.after(() => rmSync(folder, { recursive: true }))
  saveRow(folder, 'put', row({ member: 1, etcd: 2 }))
  saveRow(folder, 'get', row({ member: 3 }))
  saveRow(folder, 'put', row({ member: 4 }))
  assert.deepEqual(readRows(folder), { put: row({ member: 4 }), get: row({ member: 3 }) })
  assert.match(readFileSync(join(folder, 'throughput.svg'), 'utf8'), /a &lt; b.*4\/s.*3\/s/s)
})
