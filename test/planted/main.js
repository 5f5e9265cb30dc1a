// `npm run planted [-- --seeds N] [--save] [WORD…]`: plants each bug whose name has one of the words, and shows it caught.
// hints.json has the seed that caught each last time, or how many missed it. `--seeds` searches afresh; `--save` keeps it.
import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { HEAP_FLAGS } from '../sim/heap-flags.js'
import { BUGS } from './bugs.js'
import { patched, ROOT, withPlanted } from './plant.js'

const DEFAULT_SEEDS = 2000
const HINTS = new URL('hints.json', import.meta.url)
const REAL = join(ROOT, 'lib')

function run(lib, ...args) {
  const env = { ...process.env, RING_SIM_LIB: lib }
  const { stdout, stderr, error } = spawnSync(process.execPath, args, {
    cwd: ROOT,
    env,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  })
  if (error) throw error
  return stdout + stderr
}

/** The first of these seeds to fail, if any does. */
function firstFailure(lib, from, count, theme) {
  const only = theme ? ['--theme', theme] : []
  const output = run(lib, ...HEAP_FLAGS, 'test/sim/main.js', '--from', `${from}`, '--seeds', `${count}`, ...only)
  if (!/^\d+ of \d+ seeds passed/m.test(output)) throw new Error(`The simulator did not finish:\n${output}`)
  const [, seed, reason] = /^Seed (\d+) failed: (.*)/m.exec(output) ?? []
  return seed && { seed: Number(seed), reason }
}

/** A seed that fails without the bug as well has caught nothing. */
function search(lib, first, last, theme) {
  for (let from = first; from <= last; ) {
    const failure = firstFailure(lib, from, last - from + 1, theme)
    if (!failure || !firstFailure(REAL, failure.seed, 1)) return failure
    console.log(`  seed ${failure.seed} does not count: it fails without the bug too`)
    from = failure.seed + 1
  }
}

/** Returns the new hint. */
function trySeeds(lib, theme, hint = {}, seeds) {
  if (hint.missedBy && !seeds) {
    console.log(`  missed by ${hint.missedBy} random seeds when last searched (--seeds N searches again)`)
    return hint
  }
  const count = seeds ?? DEFAULT_SEEDS
  const hinted = hint.seed && !seeds && search(lib, hint.seed, hint.seed)
  const found = hinted || (theme && search(lib, 1, count, theme)) || search(lib, 1, count)
  console.log(
    found ? `  caught by seed ${found.seed}: ${found.reason.slice(0, 160)}` : `  missed by ${count} random seeds`,
  )
  return found ? { seed: found.seed } : { missedBy: count }
}

function tryScenario(lib, [file, name]) {
  const passes = (which) => {
    const output = run(which, '--test-reporter=tap', `--test-name-pattern=${name}`, `test/scenarios/${file}.test.js`)
    const line = output.split('\n').find((text) => /^(not )?ok \d/.test(text) && text.includes(name))
    if (!line) throw new Error(`The scenario "${name}" did not run:\n${output}`)
    return line.startsWith('ok')
  }
  if (!passes(REAL)) throw new Error(`The scenario "${name}" fails without the bug too.`)
  const caught = !passes(lib)
  console.log(`  ${caught ? 'caught' : 'MISSED'} by the scenario "${name}" in ${file}.test.js`)
  return caught
}

function main() {
  const options = { seeds: { type: 'string' }, save: { type: 'boolean' } }
  const { values, positionals: words } = parseArgs({ options, allowPositionals: true })
  if (!/^[1-9]\d{0,8}$/.test(values.seeds ?? '1')) throw new Error('--seeds must be a whole number, 1 or more')
  const bugs = BUGS.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)))
  if (bugs.length === 0) throw new Error(`No bug's name has ${words.join(' or ')} in it.`)
  bugs.forEach(patched)

  const hints = JSON.parse(readFileSync(HINTS))
  const caught = bugs.filter((bug) =>
    withPlanted(bug, (lib) => {
      console.log(`${bug.name} (lib/${bug.file})`)
      hints[bug.name] = trySeeds(lib, bug.theme, hints[bug.name], values.seeds && Number(values.seeds))
      return (bug.scenario && tryScenario(lib, bug.scenario)) || hints[bug.name].seed
    }),
  )
  if (values.save) writeFileSync(HINTS, `${JSON.stringify(hints, null, 2)}\n`)
  const staged = caught.filter(({ name }) => !hints[name].seed).map(({ name }) => name)
  console.log(`${caught.length} of ${bugs.length} planted bugs caught.`)
  if (staged.length > 0) console.log(`Only by a scenario, and by no random seed: ${staged.join('; ')}.`)
  return caught.length === bugs.length
}

try {
  process.exitCode = main() ? 0 : 1
} catch (error) {
  console.error(error.message)
  process.exitCode = 2
}
