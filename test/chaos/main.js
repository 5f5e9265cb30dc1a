// `npm run chaos -- [--seconds N] [--seed S] [--nodes N] [--thread worker|inline|mixed]`
import { execSync } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { existsSync } from 'node:fs'
import { parseArgs } from 'node:util'

function readOptions() {
  const text = { type: 'string' }
  const { values } = parseArgs({ options: { seconds: text, seed: text, nodes: text, thread: text } })
  const whole = (name, fallback, low, high) => {
    const value = Number(values[name] ?? fallback)
    if (Number.isInteger(value) && value >= low && value <= high) return value
    throw new Error(`--${name} must be a whole number from ${low} to ${high}`)
  }
  const { thread = 'mixed' } = values
  if (!['worker', 'inline', 'mixed'].includes(thread)) throw new Error('--thread must be worker, inline or mixed')
  return {
    thread,
    seconds: whole('seconds', 60, 1, 86_400),
    seed: whole('seed', randomInt(2 ** 32), 0, Number.MAX_SAFE_INTEGER),
    nodes: whole('nodes', 5, 3, 16),
  }
}

let options
try {
  options = readOptions()
} catch (error) {
  console.error(
    `${error.message}\nUsage: npm run chaos -- [--seconds N] [--seed S] [--nodes N] [--thread worker|inline|mixed]`,
  )
  process.exit(2)
}

execSync(existsSync('node_modules/.bin/tsc') ? 'npm run --silent build' : 'npm ci', { stdio: 'inherit' })
const { runChaos } = await import('./chaos.js')

const { seconds, seed, nodes, thread } = options
const log = (line) => console.log(`${(performance.now() / 1000).toFixed(1).padStart(7)} s  ${line}`)
log(`seed ${seed}: ${nodes} members and a client, threads ${thread}, ${seconds} s of faults`)
try {
  const { faults, ok, failed, unknown } = await runChaos({ ...options, log })
  log(`passed: ${faults} faults; ${ok} operations ok, ${failed} timed out, ${unknown} unknown`)
} catch (error) {
  console.error(`\nFAILED: ${error.stack}\n\nThe same faults again, though not the same timing:`)
  console.error(`  npm run chaos -- --seconds ${seconds} --seed ${seed} --nodes ${nodes} --thread ${thread}`)
  process.exitCode = 1
}
