import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { test } from 'node:test'
import { MAX_LINE_BYTES } from '../../lib/api/export-format.ts'
import { readLines } from '../../lib/cli/lines.ts'
import { fieldsOf, keyOf, requiredValue } from '../../lib/cli/ndjson.ts'

async function read(chunks) {
  const records = []
  for await (const { text, line } of readLines(Readable.from(chunks), MAX_LINE_BYTES)) {
    const fields = fieldsOf({ text, line })
    if (fields) records.push({ key: keyOf(fields, line), value: requiredValue(fields, line), line })
  }
  return records
}

const TEXT = '{"key":"é😀","value":{"n":1}}\n\n \t\n{"Key":"b", "VALUE":null, "note":1}'
const RECORDS = [
  { key: 'é😀', value: { n: 1 }, line: 1 },
  { key: 'b', value: null, line: 4 },
]

const SAVED = {
  'plain UTF-8': Buffer.from(`${TEXT}\n`),
  'a byte order mark and CRLF': Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`),
  'CR alone': Buffer.from(TEXT.replaceAll('\n', '\r')),
  'UTF-16LE': Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE': Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16(),
}

for (const [name, bytes] of Object.entries(SAVED)) {
  test(`reads ${name}, whole or byte by byte`, async () => {
    assert.deepEqual(await read([bytes]), RECORDS)
    assert.deepEqual(await read([...bytes].map((byte) => Buffer.of(byte))), RECORDS)
  })
}

test('refuses UTF-16 without a byte order mark', async () => {
  for (const text of [TEXT, '{"key":"a","value":1}']) {
    for (const bytes of [Buffer.from(text, 'utf16le'), Buffer.from(text, 'utf16le').swap16()]) {
      await assert.rejects(read([bytes]), { code: 'RING_CONFIG', message: /^Line 1 is not UTF-8.* as UTF-8/ })
    }
  }
})

test('names the line of a bad byte in the middle of a chunk, or of a character cut short at the end', async () => {
  for (const rest of ['\xe9"}\n{"key":"c","value":1}\n', '\xc3']) {
    const bytes = Buffer.from(`{"key":"a","value":1}\r\r{"key":"b","value":"${rest}`, 'latin1')
    await assert.rejects(read([bytes]), { code: 'RING_CONFIG', message: /^Line 3 is not UTF-8/ })
  }
})

test('keeps U+2028, U+FEFF and U+FFFD inside a line', async () => {
  const value = '\u2028\ufeff\ufffd'
  assert.deepEqual(await read([JSON.stringify({ key: 'a', value })]), [{ key: 'a', value, line: 1 }])
})

test('names a bad line by its number', async () => {
  const faults = [
    ['{"key":"a"', /not valid JSON/],
    ['[1]', /not a JSON object/],
    ['{"value":1}', /no "key"/],
    ['{"key":1,"value":1}', /not a string/],
    ['{"key":"a"}', /no "value"/],
    ['{"key":"a","KEY":"b","value":1}', /twice/],
    ['{"key":"\\ud800","value":1}', /surrogate/],
    [Buffer.from('{"key":"é","value":1}', 'latin1'), /not UTF-8/],
  ]
  for (const [line, fault] of faults) {
    const reading = read(['{"key":"a","value":1}\r\n\r\n', line])
    await assert.rejects(reading, { code: 'RING_CONFIG', message: /^Line 3 / })
    await assert.rejects(reading, fault)
  }
})

test('stops at a line that never ends', async () => {
  function* endless() {
    for (;;) yield Buffer.alloc(1024 * 1024, 'x')
  }
  await assert.rejects(read(endless()), { code: 'RING_TOO_LARGE', message: /^Line 1 / })
})
