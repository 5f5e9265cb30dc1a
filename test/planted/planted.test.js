// The quick check. `npm run planted` does the catching.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { transformSync } from 'esbuild'
import { BUGS } from './bugs.js'
import { patched, ROOT } from './plant.js'

const read = (path) => readFileSync(join(ROOT, path), 'utf8')
const compiled = (text) => transformSync(text, { loader: 'ts' }).code

for (const bug of BUGS) {
  test(`the patch for "${bug.name}" still applies, and any scenario that it names exists`, () => {
    assert.notEqual(compiled(patched(bug)), compiled(read(`lib/${bug.file}`)))
    if (bug.scenario) assert.ok(read(`test/scenarios/${bug.scenario[0]}.test.js`).includes(bug.scenario[1]))
  })
}

test('a patch that does not fit in exactly one place fails, naming its bug', () => {
  for (const find of ['no such text', 'import']) {
    assert.throws(() => patched({ ...BUGS[0], find }), /"acknowledging before the sync" no longer applies/)
  }
})
