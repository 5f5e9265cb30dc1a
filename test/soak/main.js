// `npm run soak -- [--minutes N] [--seed S]`. Levels are judged in runs of about 40 minutes or more.
import { randomInt } from 'node:crypto'
import { parseArgs } from 'node:util'
import { Soak } from './soak.js'

const { values } = parseArgs({ options: { minutes: { type: 'string' }, seed: { type: 'string' } } })
const minutes = Number(values.minutes ?? 60)
const seed = Number(values.seed ?? randomInt(2 ** 32))
if (!(minutes >= 0.5 && Number.isFinite(minutes)) || !Number.isSafeInteger(seed)) {
  console.error('Usage: npm run soak -- [--minutes N] [--seed S]')
  process.exit(2)
}

const log = (line) => console.log(`${(performance.now() / 60_000).toFixed(1).padStart(5)} min  ${line}`)
log(`seed ${seed}, ${minutes} minutes`)
try {
  await new Soak({ minutes, seed, log }).run()
  log('passed')
} catch (error) {
  log(`FAILED: ${error.stack}`)
  process.exitCode = 1
}
