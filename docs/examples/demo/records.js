import { createReadStream } from 'node:fs'
import { MAX_LINE_BYTES } from '../../../dist/api/export-format.js'
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../../dist/base/data.js'
import { badLine, readLines } from '../../../dist/cli/lines.js'
import { fieldsOf, keyOf, requiredValue } from '../../../dist/cli/ndjson.js'
import { fileError } from '../../../dist/storage/user-files.js'

const BATCH_RECORDS = 500
const BATCH_BYTES = 1024 * 1024

/** Checks the whole file. The last line of a key wins, and a value that is not a string is kept as JSON. */
export async function recordsOf(path) {
  const records = new Map()
  let lines = 0
  try {
    for await (const { text, line } of readLines(createReadStream(path), MAX_LINE_BYTES)) {
      const fields = fieldsOf({ text, line })
      if (!fields) continue
      const [key, value] = [keyOf(fields, line), requiredValue(fields, line)]
      const bytes = Buffer.from(typeof value === 'string' ? value : JSON.stringify(value))
      if (Buffer.byteLength(key) > MAX_KEY_BYTES) throw badLine(line, `has a key of over ${MAX_KEY_BYTES} bytes.`)
      if (bytes.length > MAX_VALUE_BYTES) throw badLine(line, `has a value of over ${MAX_VALUE_BYTES} bytes.`)
      records.set(key, bytes)
      lines++
    }
  } catch (error) {
    throw fileError(path, error)
  }
  if (lines > records.size) console.log(`${lines - records.size} of ${lines} lines repeat a key. The last one wins.\n`)
  return records
}

export function sampleRecords() {
  const record = (_, n) => [`user:${String(n).padStart(5, '0')}`, Buffer.from(JSON.stringify({ name: `User ${n}` }))]
  return new Map(Array.from({ length: 10_000 }, record))
}

export function* inBatches(records) {
  let batch = []
  let bytes = 0
  for (const [key, value] of records) {
    batch.push({ key, value })
    bytes += key.length + value.length
    if (batch.length < BATCH_RECORDS && bytes < BATCH_BYTES) continue
    yield batch
    batch = []
    bytes = 0
  }
  if (batch.length > 0) yield batch
}
