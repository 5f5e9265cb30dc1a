import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { CODE, ELSEWHERE, testOf } from './coverage.js'
import { ROOT } from './pages.js'

const whereIs = ({ page, line }) => `${page}:${line}`

test('every block of code has a test that runs it', () => {
  const untested = CODE.filter((block) => !testOf(block) || !existsSync(join(ROOT, testOf(block))))
  assert.deepEqual(untested.map(whereIs), [], 'Name a test for these blocks in test/docs/coverage.js')
})

test('every test that is named has its block', () => {
  const blocksAt = (place) => CODE.filter((block) => block.place === place).length
  assert.deepEqual(
    Object.keys(ELSEWHERE).filter((place) => blocksAt(place) < ELSEWHERE[place].length),
    [],
  )
})

test('every script that a block gives to npm exists', () => {
  const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  const named = CODE.flatMap(({ code }) => [...code.matchAll(/\bnpm run (\w+)/g)].map(([, name]) => name))
  assert.deepEqual(
    named.filter((name) => !scripts[name]),
    [],
  )
})
