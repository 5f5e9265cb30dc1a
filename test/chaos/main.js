// `npm run chaos -- [--seconds N] [--seed S] [--nodes N]`
import { execSync } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { existsSync } from 'node:fs'
import { parseArgs } from 'node:util'

function readOptions() {
  const text = { type: 'string' }
  const { values } = parseArgs({ options: { seconds: text, seed: text, nodes: text } })
  const whole = (name, fallback, low, high) => {
    const value = Number(values[name] ?? fallback)
    if (Number.isInteger(value) && value >= low && value <= high) return value
    throw new Error(`--${name} must be a whole number from ${low} to ${high}`)
  }
  return {
    seconds: whole('seconds', 60, 1, 86_400),
    seed: whole('seed', randomInt(2 ** 32), 0, Number.MAX_SAFE_INTEGER),
    nodes: whole('nodes', 5, 3, 16),
  }
}

let options
try {
  options = readOptions()
} catch (error) {
  console.error(`${error.message}\nUsage: npm run chaos -- [--seconds N] [--seed S] [--nodes N]`)
  process.exit(2)
}

execSync(existsSync('node_modules/.bin/tsc') ? 'npm run --silent build' : 'npm ci', { stdio: 'inherit' })
const { runChaos } = await import('./chaos.js')

const { seconds, seed, nodes } = options
const log = (line) => console.log(`${(performance.now() / 1000).toFixed(1).padStart(7)} s  ${line}`)
log(`seed ${seed}: ${nodes} members and a client, ${seconds} s of faults`)
try {
  const { faults, ok, failed, unknown } = await runChaos({ ...options, log })
  log(`passed: ${faults} faults; ${ok} operations ok, ${failed} timed out, ${unknown} unknown`)
} catch (error) {
  console.error(`\nFAILED: ${error.stack}\n\nThe same faults again, though not the same timing:`)
  console.error(`  npm run chaos -- --seconds ${seconds} --seed ${seed} --nodes ${nodes}`)
  process.exitCode = 1
}
