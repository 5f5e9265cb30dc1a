// `npm run fuzz -- [--seed S] [--inputs N] [--from N] [TARGET…]`: by default a million inputs for every parser.
import { randomInt } from 'node:crypto'
import { parseArgs } from 'node:util'
import { fuzz, TARGETS } from './fuzz.js'

const text = { type: 'string' }
const { values, positionals } = parseArgs({ options: { seed: text, inputs: text, from: text }, allowPositionals: true })
const seed = Number(values.seed ?? randomInt(2 ** 20))
const inputs = Number(values.inputs ?? 1_000_000)
const from = Number(values.from ?? 0)
const within = (value, limit) => Number.isInteger(value) && value >= 0 && value < limit
const known = positionals.every((name) => TARGETS.includes(name))
if (!within(seed, 2 ** 20) || !within(inputs, 2 ** 30) || !within(from, 2 ** 30) || !known) {
  console.error(`Usage: npm run fuzz -- [--seed 0…${2 ** 20 - 1}] [--inputs N] [--from N] [${TARGETS.join(' | ')}]…`)
  process.exit(2)
}

console.log(`seed ${seed}`)
for (const target of positionals.length > 0 ? positionals : TARGETS) {
  const started = performance.now()
  try {
    const accepted = await fuzz(target, { seed, inputs, from })
    const seconds = Math.round((performance.now() - started) / 1000)
    console.log(`${target}: ${accepted} accepted and ${inputs - accepted} cleanly refused, in ${seconds} s`)
  } catch (error) {
    console.error(`FAILED ${error.message}`)
    process.exitCode = 1
  }
}
