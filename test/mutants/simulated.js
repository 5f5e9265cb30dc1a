// Runs scenarios and simulator seeds against a copy of lib/ that has a mutant.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { ROOT, withPlanted } from '../planted/plant.js'

const LIMIT_SECONDS = 600
const passWithoutMutant = new Set()

/** The first failure that the run names, if any. A run that ends without its summary has shown nothing, and throws. */
function failureIn(lib, { args, summary, failure }) {
  const limited = ['-c', `ulimit -t ${LIMIT_SECONDS}; exec "$@"`, 'sh', process.execPath, ...args]
  const env = { ...process.env, RING_SIM_LIB: lib }
  const { stdout, stderr, error } = spawnSync('sh', limited, { cwd: ROOT, env, encoding: 'utf8', maxBuffer: 2 ** 28 })
  if (error) throw error
  const output = stdout + stderr
  if (!summary.test(output)) throw new Error(`node ${args.join(' ')} did not finish:\n${output.slice(-2000)}`)
  return failure.exec(output)?.[1]
}

/** What catches `mutated` as the text of lib/`file`, if any of its scenarios or the first `seeds` seeds does. */
export function simulatedFailure({ file, scenarios }, source, mutated, seeds) {
  const runs = [
    ...scenarios.map((path) => ({
      args: ['--test-reporter=tap', path],
      summary: /^# tests [1-9]/m,
      failure: /^not ok \d+ - (.*)/m,
    })),
    {
      args: ['test/sim/main.js', '--seeds', `${seeds}`],
      summary: /^\d+ of \d+ seeds passed/m,
      failure: /^(Seed \d+) failed/m,
    },
  ]
  return withPlanted({ name: 'a mutant', file, find: source, replace: mutated }, (lib) => {
    for (const run of runs) {
      const failure = failureIn(lib, run)
      if (!failure) continue
      const command = run.args.join(' ')
      if (!passWithoutMutant.has(command) && failureIn(join(ROOT, 'lib'), run)) {
        throw new Error(`node ${command} fails without a mutant too.`)
      }
      passWithoutMutant.add(command)
      return failure
    }
  })
}
