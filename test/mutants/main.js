// `npm run mutants`: runs the tests against a random sample of small changes to lib/, and lists those that none notices.
import { parseArgs } from 'node:util'
import { Dice } from '../sim/dice.js'
import { applied, keyOf } from './generate.js'
import { HARMLESS } from './harmless.js'
import { allMutants, SCOPE, sourceOf } from './scope.js'
import { simulatedFailure } from './simulated.js'
import { UnitRunner } from './unit-runner.js'

const USAGE = 'npm run mutants -- [--sample N | --all] [--seed S] [--file WORD]… [--simulate SEEDS] [--verbose]'
const REQUIRED_SHARE = 0.95
/** In processor time. A mutant may take so many times as long as the unmutated code took, and this much besides. */
const LIMIT = { unmutatedMs: 60_000, factor: 3, extraMs: 500 }

function readArguments() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }]
  const file = { ...text, multiple: true }
  const { values } = parseArgs({
    options: { sample: text, seed: text, simulate: text, file, all: flag, verbose: flag },
  })
  const whole = (name, fallback) => {
    if (values[name] === undefined) return fallback
    if (!/^[1-9]\d{0,8}$/.test(values[name])) throw new Error(`--${name} must be a whole number, 1 or more.`)
    return Number(values[name])
  }
  const words = values.file ?? ['']
  const population = allMutants().filter(({ file }) => words.some((word) => file.includes(word)))
  if (population.length === 0) throw new Error(`No mutated file has ${words.join(' or ')} in its path.`)
  const size = values.all ? population.length : whole('sample', 300)
  return { population, size, seed: whole('seed', 1), seeds: whole('simulate', 0), verbose: values.verbose }
}

/** Gives each of one file's mutants with the failure that caught it, if any did. */
async function* tryMutants(runner, area, mutants) {
  const { file, tests } = area
  const source = sourceOf(file)
  const checkUnmutated = async () => {
    const { failure, passed, ms } = await runner.run(file, source, tests, LIMIT.unmutatedMs)
    if (failure || passed === 0)
      throw new Error(`The tests of ${file} fail without a mutant. ${failure ?? 'None ran.'}`)
    return ms
  }
  const limitMs = LIMIT.factor * (await checkUnmutated()) + LIMIT.extraMs
  for (const mutant of mutants) {
    const { failure, stopped } = await runner.run(file, applied(mutant, source), tests, limitMs)
    // This also compiles everything in the new thread, so that the next mutant's time is its own.
    if (stopped) await checkUnmutated()
    yield { mutant, failure, stopped }
  }
  await checkUnmutated()
}

function describe({ file, line, within, original, replacement, nth }) {
  return `lib/${file}:${line} ${JSON.stringify({ within, original, replacement, nth: nth > 1 ? nth : undefined })}`
}

async function main({ population, size, seed, seeds, verbose }) {
  const drawn = new Set(new Dice(seed).shuffle(population).slice(0, size))
  const listed = new Set(HARMLESS.map(keyOf))
  const counts = { caught: 0, stopped: 0, harmless: 0, surviving: 0, mislabelled: 0 }
  const runner = new UnitRunner()
  try {
    for (const area of SCOPE) {
      const mutants = population.filter((mutant) => mutant.file === area.file && drawn.has(mutant))
      if (mutants.length === 0) continue
      const source = sourceOf(area.file)
      for await (const { mutant, stopped, ...unit } of tryMutants(runner, area, mutants)) {
        const harmless = listed.has(keyOf(mutant))
        const simulate = !unit.failure && !harmless && seeds > 0
        const failure = simulate ? simulatedFailure(area, source, applied(mutant, source), seeds) : unit.failure
        counts[failure ? 'caught' : harmless ? 'harmless' : 'surviving']++
        if (stopped) counts.stopped++
        if (failure && harmless) {
          counts.mislabelled++
          console.log(`LISTED AS HARMLESS, BUT CAUGHT ${describe(mutant)}\n  ${failure}`)
        } else if (failure && verbose) console.log(`caught ${describe(mutant)}\n  ${failure}`)
        else if (!failure && !harmless) console.log(`SURVIVES ${describe(mutant)}`)
      }
    }
  } finally {
    await runner.close()
  }
  const share = 1 - counts.surviving / drawn.size
  console.log(
    `${drawn.size} of ${population.length} mutants, seed ${seed}: ${counts.caught} caught ` +
      `(${counts.stopped} by not ending), ${counts.harmless} listed as harmless, ${counts.surviving} surviving. ` +
      `${(Math.floor(1000 * share) / 10).toFixed(1)}% are caught or harmless.`,
  )
  if (share < REQUIRED_SHARE || counts.mislabelled > 0) process.exitCode = 1
}

let settings
try {
  settings = readArguments()
} catch (error) {
  console.error(`${error.message}\n${USAGE}`)
  process.exitCode = 2
}
if (settings) await main(settings)
