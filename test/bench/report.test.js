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

test('a row that is run again replaces only itself', (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'ring-level-'))
  t.after(() => rmSync(folder, { recursive: true }))
  saveRow(folder, 'put', row({ member: 1, etcd: 2 }))
  saveRow(folder, 'get', row({ member: 3 }))
  saveRow(folder, 'put', row({ member: 4 }))
  assert.deepEqual(readRows(folder), { put: row({ member: 4 }), get: row({ member: 3 }) })
  assert.match(readFileSync(join(folder, 'throughput.svg'), 'utf8'), /a &lt; b.*4\/s.*3\/s/s)
})
