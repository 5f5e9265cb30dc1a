// The quick check. `npm run mutants` does the catching.
import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { after, test } from 'node:test'
import { applied, keyOf, mutantsOf } from './generate.js'
import { HARMLESS } from './harmless.js'
import { allMutants, SCOPE, sourceOf } from './scope.js'
import { UnitRunner } from './unit-runner.js'

const versionsOf = (source) => mutantsOf('a.ts', source).map((mutant) => applied(mutant, source))

test('each operator yields its mutants', () => {
  for (const [source, expected] of [
    ['let x = a < b', ['let x = a <= b', 'let x = true', 'let x = false']],
    ['let x = Math.min(a + 1, !b)', ['let x = Math.max(a + 1, !b)', 'let x = Math.min(a - 1, !b)']],
    ['let x = !a.some(b)', ['let x = !!a.some(b)', 'let x = !a.every(b)']],
    ['if (a || b || c) f()', ['if ((a || b) && c) f()', 'if ((a && b) || c) f()', 'if (a || false || c) f()']],
    ['while (a) { n++; f(true) }', ['while (false) { n++; f(true) }', 'while (a) { n--; f(true) }']],
    ['f(true)', ['{}', 'f(false)']],
    ['f()\na || b || c()', ['f()\nvoid 0, (a || b) && c()']],
  ]) {
    for (const version of expected) assert.ok(versionsOf(source).includes(version), version)
  }
})

test('types, error messages, invariants and marks of rare paths are left alone', () => {
  const source =
    "type A = true; let b: false; invariant(a > b, 'c'); if (a) rare('c'); let e = new RingError('A', 'b' + c)"
  assert.deepEqual(versionsOf(source), [])
})

test('a mutant keeps its name when it moves to another line, and no two share one', () => {
  const source = 'function f() { g(true); g(true) }'
  assert.deepEqual(mutantsOf('a.ts', `\n\n${source}`).map(keyOf), mutantsOf('a.ts', source).map(keyOf))
  const keys = allMutants().map(keyOf)
  assert.equal(new Set(keys).size, keys.length)
})

test('every mutant that is listed as harmless exists, is listed once, and has a reason', () => {
  const unlisted = new Set(allMutants().map(keyOf))
  assert.deepEqual(
    HARMLESS.filter((entry) => !unlisted.delete(keyOf(entry)) || !entry.reason),
    [],
  )
})

test('every test file that the scope names exists', () => {
  const missing = SCOPE.flatMap(({ tests, scenarios }) => [...tests, ...scenarios]).filter((path) => !existsSync(path))
  assert.deepEqual(missing, [])
})

const runner = new UnitRunner()
after(() => runner.close())

function runWith(find, replacement, limitMs = Infinity) {
  const file = 'quorum/timestamp.ts'
  return runner.run(file, sourceOf(file).replace(find, replacement), ['test/quorum/timestamp.test.js'], limitMs)
}

test('a failing test catches a mutant, and the next run does not inherit it', async () => {
  assert.ok((await runWith('a.index > b.index', 'true')).failure)
  const { failure, passed } = await runWith('', '')
  assert.deepEqual([failure, passed > 0], [undefined, true])
})

test('a mutant that never ends is stopped', async () => {
  assert.equal((await runWith(/$/, 'for (;;);', 200)).stopped, true)
})

test('a build error is not a catch', async () => {
  await assert.rejects(runWith(/$/, '}'), /Transform failed/)
})
