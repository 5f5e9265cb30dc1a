// Inputs that once got through, or failed in a way that told their user nothing.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { crc32 } from 'node:zlib'
import { parseConfig } from '../../lib/cli/config.ts'
import { asExport } from '../../lib/cli/import-source.ts'
import { parseTable } from '../../lib/dns/table.ts'
import { readIdentity } from '../../lib/storage/identity.ts'

const nested = (inner) => `${'['.repeat(100_000)}${inner}${']'.repeat(100_000)}`

test('an identity with a good checksum and no sense is damage', async () => {
  const sighted = '{"format":2,"store":7,"formatted":true,"membership":null,"peers":[],"sighted":2}'
  for (const json of ['{"format":1,', 'null', '{}', '{"format":1}', '{"format":{"toString":1}}', sighted]) {
    const file = Buffer.from(`${crc32(json).toString(16).padStart(8, '0')} ${json}\n`.repeat(2))
    await assert.rejects(readIdentity({ read: async () => file }), { code: 'LEVEL_CORRUPTION' }, json)
  }
})

test('a config that nests without end is refused', () => {
  const lines = [{ text: `{"members":${nested('')}}`, line: 1 }]
  assert.throws(() => parseConfig(lines, '.'), { code: 'RING_CONFIG', message: /too deeply/ })
})

test('an NDJSON value that nests without end is refused by its line', async () => {
  for (const inner of ['1', '12345678901234567890']) {
    const pages = asExport([`\n{"key":"a","value":${nested(inner)}}`], { jsonValues: false, ignored() {} })
    await assert.rejects(pages.next(), { code: 'RING_CONFIG', message: /^Line 2 .*too deeply/ })
  }
})

test("a table's comment runs to the end of its line, whatever is in it", () => {
  const text = `80 p1 10.0.0.1 11${' #'.repeat(1000)}\u2028x`
  assert.equal(parseTable([{ text, line: 1 }], 'example.com').length, 1)
})

test("a table's service keeps a separator in quotes, and any blanks in it count as one", () => {
  const rows = ['port,name,address,metric,service', '80,a,10.0.0.1,11,"Mail, web"', '80,b,10.0.0.2,12,web\u00a0 mail']
  assert.deepEqual(
    parseTable(rows.map((text, at) => ({ text, line: at + 1 }))).map(({ service }) => service),
    ['mail, web', 'web mail'],
  )
})
