// The parsers of files that people hand us. The targets are shaped as in binary.js.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { ExportWriter } from '../../dist/api/export-format.js'
import { openSource } from '../../dist/api/import-source.js'
import { RingError } from '../../dist/base/errors.js'
import { parseConfig } from '../../dist/cli/config.js'
import { asExport } from '../../dist/cli/import-source.js'
import { parseSecrets } from '../../dist/cli/secrets.js'
import { parseTable } from '../../dist/dns/table.js'
import { spellingsOf } from '../../dist/transport/secret-spellings.js'
import { chunksOf, hex, mutate, ODD_NUMBERS } from './mutate.js'
import { Part } from './operations.js'

export const JSON_WORDS = [
  ...['[', ']', '{', '}', '{"a":', '"', ',', ':', '\\', '\n', '\r', '\t', ' ', '/*', '//', '\ufeff', '\u2028', 'é'],
  ...['null', 'true', '[]', '{}', '""', '-1', '0.5', '1e999', '12345678901234567890', '\\ud800', '\\u0000'],
  ...['"__proto__":1,', '"constructor":1,', '"toString":1,', '{"toString":1}', '"format":2,', '"sha256":"",'],
  ...['"key":', '"value":', '"keyBase64":"=",', '"expiresAt":', '"ttl":', '"export":1,', hex('fffe'), hex('00')],
]

export const hasCode =
  (...codes) =>
  (error) =>
    error instanceof RingError && codes.includes(error.code)

async function* streamOf(dice, bytes) {
  yield* chunksOf(dice, bytes)
}

const linesOf = (bytes) => `${bytes}`.split('\n').map((text, at) => ({ text, line: at + 1 }))

async function writesOf(stream) {
  const writes = []
  for await (const page of openSource(stream).pages) writes.push(...page)
  return writes
}

const RECORDS = [
  { key: 'da', value: Buffer.from('text "é"'), expiresAt: 0 },
  { key: 'd\xff\x00', value: hex('c8c8'), expiresAt: 1893456000000 },
]
const writer = new ExportWriter()
const EXPORT = Buffer.concat([writer.header(812), writer.rows(RECORDS), writer.trailer()])

const exports = {
  make: (dice) => mutate(dice, EXPORT, JSON_WORDS),
  async run(input, dice) {
    const writes = await writesOf(streamOf(dice, input))
    assert.deepEqual(
      writes.map(({ ttl, ...record }) => record),
      RECORDS,
    )
  },
  clean: hasCode('LEVEL_CORRUPTION', 'RING_CONFIG', 'RING_TOO_LARGE'),
}

const JOB = { failed: false, attempts: 5, backoff: 1000, addedAt: 1.8e12, dueAt: 0, failures: 0, losses: 0, error: '' }
const TRANSFERS = [
  { queue: 'mail', id: 'a', value: '{}', ...JOB },
  { queueBase64: '/w==', idBase64: '/g==', valueBase64: 'yMg=', ...JOB, dueAt: 1.7e12, failures: 1, error: 'é' },
  { topic: 'chat', first: 7, retain: 1000, maxMessages: 2 ** 53 - 1 },
  { topic: 'chat', value: '"hello"', publishedAt: 1.8e12 },
  { topic: 'chat', value: '"later"', offset: 1.8e15, publishedAt: 1.8e12 },
]
const ODD_FIELDS = [...ODD_NUMBERS, 2 ** 53 - 1, undefined, null, true, '', '\ud800', 'x'.repeat(3000), [], {}]

/** Jobs and messages under a checksum that fits, as a program of the user's may have rewritten them. */
const transfers = {
  make(dice) {
    const [at, row] = dice.pick([...TRANSFERS.entries()])
    const changed = JSON.stringify({ ...row, [dice.pick(Object.keys(row))]: dice.pick(ODD_FIELDS) })
    const spoiled = dice.chance(0.8) ? changed : `${mutate(dice, changed, JSON_WORDS)}`.replaceAll('\n', '').trim()
    const rows = TRANSFERS.map((row) => JSON.stringify(row)).with(at, spoiled)
    const text = `${new ExportWriter().header(812, true)}${rows.join('\n')}\n`
    const trailer = { count: rows.length, sha256: createHash('sha256').update(text).digest('hex') }
    return Buffer.from(text + JSON.stringify(trailer))
  },
  async run(input, dice) {
    const part = new Part()
    for (const { operation } of await writesOf(streamOf(dice, input))) if (operation) part.operate(operation)
    part.finish()
  },
  clean: exports.clean,
}

const NDJSON = [
  '{"key":"a","value":{"n":[1,2]}}\n{"Key":"b","Value":"é","ttl":5000}\r\n',
  '{"key":"big","value":[12345678901234567890],"note":1}\n',
  '{"keyBase64":"/wA=","valueBase64":"yMg=","expiresAt":1893456000000}',
  Buffer.from('\ufeff{"key":"a","value":1}\r\n', 'utf16le'),
]

const ndjson = {
  make: (dice) => mutate(dice, dice.pick(NDJSON), JSON_WORDS),
  run: (input, dice) => writesOf(asExport(streamOf(dice, input), { jsonValues: dice.chance(0.5), ignored() {} })),
  clean: hasCode('RING_CONFIG', 'RING_TOO_LARGE'),
}

const CONFIGS = [
  '{ // a founder\n"id":"a","dir":"data","members":[{"id":"a","address":"10.0.0.1:7400","role":"unit"}],}',
  '{"layout":{"grid":{"columns":3}},"quorum":"read:2","parts":48,"heal-after":"5m","secret":["x","y"]}',
  '{"members":"a=h:1,b=h:2","join":["h:1"],"tls":{"ca":"ca.pem"},"timeout":null,"quorum":{"write":2}}',
  '{"discover":"app:7400","expect":3,"zone":"a","leave":"25s","forgetAfter":"never","services":{"web":3000}}',
]

const config = {
  make: (dice) => mutate(dice, dice.pick(CONFIGS), JSON_WORDS),
  run: (input) => parseConfig(linesOf(input), '.'),
  clean: hasCode('RING_CONFIG'),
}

const SECRETS = ['# rotated\nnew secret\r\nold\n', `${'Ab+/'.repeat(16)}\n${'Ab+/'.repeat(5)}AA==\n`]
const SECRET_WORDS = [...'\n\r #"\'=é', 'RING_SECRET=', 'export ', 'a\n', `${'Ab+/'.repeat(16)}\n`]

const secrets = {
  make: (dice) => mutate(dice, dice.pick(SECRETS), SECRET_WORDS),
  run(input) {
    const spellings = spellingsOf(parseSecrets(linesOf(input))).flat()
    assert.ok(spellings.length > 0 && spellings.every((text) => text.trim() !== ''))
  },
  clean: hasCode('RING_CONFIG'),
}

const TABLES = [
  '# the grid\n80 p1.example.com 10.0.0.1 11\n80 p2 [::1] 1:12 // its neighbor\n',
  'Name,IP address,Note,Port,Metric\np1,10.0.0.1,"a, b",80,11\np2,10.0.0.2,,80.0,12\n',
  '| port | name | address | metric |\n|---|---|---|---|\n| 80 | p1 | 10.0.0.1 | 21 |\n',
  'service\tport\tname\taddress\tmetric\nweb mail\t80\tp1\t10.0.0.1\t11\n\t21\tp2\t10.0.0.2\t12\n',
]
const TABLE_WORDS = [...',;|\t\n"\' #.:-[]09é\u2028', ' #', '//', 'sep=;', 'port', 'xn--', '%', '::', '65536', '1e3']

const table = {
  make: (dice) => mutate(dice, dice.pick(TABLES), TABLE_WORDS),
  run(input) {
    for (const { port, name, address } of parseTable(linesOf(input), 'example.com')) {
      // These go into a zone file.
      assert.match(`${port} ${name} ${address}`, /^\d{1,5} [\w.-]+ [\da-f.:]+$/)
    }
  },
  clean: hasCode('RING_CONFIG'),
}

export const TEXT = { exports, transfers, ndjson, config, secrets, table }
