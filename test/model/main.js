// `npm run model [-- --size small|large] [--seconds N] [--steps] [WORD…]`: searches each scenario whose name has one
// of the words, first as it is and then with each of its faults. `--steps` prints the faults' counterexamples too.
import { parseArgs } from 'node:util'
import { SIZES } from './scenarios.js'
import { Verifier } from './spin.js'

const { values, positionals: words } = parseArgs({
  allowPositionals: true,
  options: {
    size: { type: 'string', default: 'small' },
    seconds: { type: 'string', default: '600' },
    steps: { type: 'boolean', default: false },
  },
})
if (!Object.hasOwn(SIZES, values.size)) throw new Error(`--size is one of ${Object.keys(SIZES).join(', ')}`)
const seconds = Number(values.seconds)
if (!Number.isInteger(seconds) || seconds < 1) throw new Error('--seconds is a whole number above 0')
const chosen = Object.entries(SIZES[values.size]).filter(
  ([name]) => words.length === 0 || words.some((word) => name.includes(word)),
)
if (chosen.length === 0) throw new Error(`No scenario matches ${words.join(', ')}`)

const cost = ({ states, seconds }) => `${states.toLocaleString('en')} states, ${seconds} s`
const printSteps = ({ steps }) => console.log(steps.map((step) => `    ${step}`).join('\n'))

function fail(message) {
  console.log(message)
  process.exitCode = 1
}

function checkRules(verifier, name, scenario) {
  const result = verifier.search(scenario)
  const unreached = scenario.reaches.filter((milestone) => !result.reached.includes(milestone))
  if (result.violated) {
    fail(`${name}: FAILED, ${result.violated} is violated`)
    printSteps(result)
  } else if (!result.complete) fail(`${name}: FAILED, the search is incomplete\n${result.output}`)
  else if (unreached.length > 0) fail(`${name}: FAILED, never reached ${unreached.join(', ')}`)
  else console.log(`${name}: holds (${cost(result)})`)
}

function checkFault(verifier, scenario, fault, property) {
  const result = verifier.search(scenario, { fault, property })
  if (result.violated !== property) {
    fail(`  ${fault}: FAILED, found no violation of ${property}`)
    return
  }
  console.log(`  ${fault}: violates ${property} (${cost(result)})`)
  if (values.steps) printSteps(result)
}

const verifier = new Verifier({ seconds })
try {
  for (const [name, scenario] of chosen) {
    checkRules(verifier, name, scenario)
    for (const [fault, property] of Object.entries(scenario.faults ?? {}))
      checkFault(verifier, scenario, fault, property)
  }
} finally {
  verifier.close()
}
