import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { Demo } from './demo.js'
import { recordsOf, sampleRecords } from './records.js'

const USAGE = `Usage: npm start -- [FILE] [--stay]
  FILE    NDJSON, one {"key": …, "value": …} to a line. Without it, 10,000 sample records
  --stay  Keep the cluster running afterwards, with its status page`

function readArguments() {
  try {
    const options = { stay: { type: 'boolean' }, help: { type: 'boolean', short: 'h' } }
    const { values, positionals } = parseArgs({ options, allowPositionals: true })
    if (positionals.length > 1) throw new Error('Give at most one file.')
    return { ...values, file: positionals[0] }
  } catch (error) {
    throw new Error(`${error.message}\n${USAGE}`)
  }
}

async function main() {
  const { file, stay, help } = readArguments()
  if (help) return console.log(USAGE)
  // npm runs scripts in the package's folder, and says where the user was.
  const records = file === undefined ? sampleRecords() : await recordsOf(resolve(process.env.INIT_CWD ?? '', file))

  const demo = new Demo()
  try {
    await demo.run(records)
    if (stay) await demo.stay()
  } finally {
    await demo.close()
  }
}

try {
  await main()
} catch (error) {
  console.error(error.message)
  process.exitCode = 1
}
