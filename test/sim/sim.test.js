import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { NO_FIRST_RELEASE } from '../upgrade/first-release.js'
import { HEAP_FLAGS } from './heap-flags.js'
import { NEWEST_NODE } from './newest-node.js'
import { runSeed } from './seed.js'

const FIXED_SEEDS = 300
const MAIN = fileURLToPath(new URL('main.js', import.meta.url))

// In a process of its own, since the test runner's hooks slow every promise down.
test('a fixed set of seeds passes, and their faults bite', (t) => {
  if (NO_FIRST_RELEASE) t.diagnostic(`Seeds of the theme "upgrades" run with new members only: ${NO_FIRST_RELEASE}.`)
  const args = [...HEAP_FLAGS, MAIN, '--seeds', `${FIXED_SEEDS}`]
  const { status, stdout, stderr } = spawnSync(NEWEST_NODE, args, { encoding: 'utf8', maxBuffer: 2 ** 28 })
  assert.equal(status, 0, stdout + stderr)
  assert.ok(stdout.includes(`\n${FIXED_SEEDS} of ${FIXED_SEEDS} seeds passed`), stdout)
  const expected = ['takeovers', 'copies', 'joins', 'removals', 'members healed over', 'torn tails', 'unknown outcomes']
  for (const name of expected) assert.match(stdout, new RegExp(`^Coverage:(.*,)? ${name} [1-9]`, 'm'))
})

test('one seed twice gives the same trace, and another seed a different one', async () => {
  const digests = new Set()
  for (let seed = 1; seed <= 5; seed++) {
    const first = await runSeed(seed, { verbose: true })
    const second = await runSeed(seed, { verbose: true })
    assert.ok(first.trace === second.trace, `seed ${seed} went two ways`)
    assert.equal((await runSeed(seed)).digest, first.digest)
    digests.add(first.digest)
  }
  assert.equal(digests.size, 5)
})
