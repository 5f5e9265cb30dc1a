import assert from 'node:assert/strict'
import { dirname, join } from 'node:path'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { Level } from 'level'
import { readConfig } from '../../lib/cli/config.ts'
import { asExport } from '../../lib/cli/import-source.ts'
import { readSecrets } from '../../lib/cli/secrets.ts'
import { RingLevel } from '../../lib/index.ts'
import { fingerprint, flipBit, largest, newFile, newPath, run } from './support.js'

function storeFor(t, directory = newPath()) {
  const db = new RingLevel(directory, { parts: 4 })
  t.after(() => db.close())
  return db
}

const source = (content, options) => asExport(Readable.from([content]), { jsonValues: false, ignored() {}, ...options })

test('a config file reads the same however it is saved', async () => {
  const saved = `\ufeff{\r\n\t// a founder\r\n\t"Dir": "data", "ID": "a", "heal_after": "2m", "parts": "6", "role": null,\r\n
    "members": [{ "Id": "a", "Address": "h:1", "role": "Unit" },], "layout": { "grid": { "columns": 3 } },\r\n}`
  for (const encoding of ['utf8', 'utf16le']) {
    const file = newFile(Buffer.from(saved, encoding))
    assert.deepEqual(await readConfig(file), {
      dir: join(dirname(file), 'data'),
      id: 'a',
      healAfter: 120_000,
      parts: 6,
      members: [{ id: 'a', address: 'h:1', role: 'unit' }],
      layout: { grid: { columns: 3 } },
    })
  }
})

test('a fault in a config file is named by its line, and no secret is quoted', async () => {
  for (const fault of [
    '"secret": hunter2',
    '"secert": "hunter2"',
    '"id": "b"',
    '"parts": 1.5',
    '"timeout": "soon"',
    '"join": 1',
    '"role": "witness."',
  ]) {
    const reading = readConfig(newFile(`{\n"id": "a",\n${fault}\n}`))
    await assert.rejects(reading, ({ message }) => /: Line 3 /.test(message) && !message.includes('hunter2'))
  }
})

test('a secret file holds one secret to a line, and nothing doubtful', async () => {
  const read = (content) => readSecrets(newFile(content), 'UNUSED')
  assert.deepEqual(await read(Buffer.from('\ufeff# new first\r\n new \r\n\r\nold', 'utf16le')), ['new', 'old'])
  for (const line of ['#comment', 'RING_SECRET=x', '"x"', 'x # old']) await assert.rejects(read(`a\n${line}`), /Line 2/)
  await assert.rejects(read('\n'), /holds no secret/)
  assert.equal((await read('a\n'.repeat(256))).length, 256)
  await assert.rejects(read('a\n'.repeat(257)), /over 256 secrets/)
})

test('plain NDJSON is stored as text or JSON, with no number rounded', async (t) => {
  const lines = [
    '{"key":"a","value":"text","note":1}',
    '{"key":"b", "value": {"n": [1, null]}, "expiresAt": 4000000000000}',
    '{"key":"c","Value":{"id":12345678901234567890},"note":2}',
    '{"keyBase64":"ZA==","valueBase64":"AAE="}',
  ].join('\r\n')
  const [db, json] = [storeFor(t), storeFor(t)]
  const ignored = []
  assert.equal(await db.import(source(lines, { ignored: (...told) => ignored.push(told) })), 4)
  assert.deepEqual(await db.values().all(), ['text', '{"n":[1,null]}', '{"id":12345678901234567890}', '\0\x01'])
  assert.equal((await db.getEntry('b')).expiresAt, 4e12)
  assert.deepEqual(ignored, [['note', 1]])
  await json.import(source(lines, { jsonValues: true }))
  assert.equal(await json.get('a', { valueEncoding: 'json' }), 'text')
})

test('a bad line far into a file is named, and leaves the store empty', async (t) => {
  const db = storeFor(t)
  const good = Array.from({ length: 3000 }, (_, at) => `{"key":"${at}","value":"${'x'.repeat(100)}"}\n`).join('')
  for (const bad of [
    '{"key":"z"',
    '{"key":"z","value":1,"expiresAt":1900000000}',
    `{"key":"${'z'.repeat(9000)}","value":1}`,
  ]) {
    await assert.rejects(db.import(source(good + bad)), /Line 3001/)
    assert.deepEqual(await db.keys().all(), [])
  }
})

test('an export that PowerShell saved as UTF-16 imports, and one cut short does not', async (t) => {
  const [from, to] = [storeFor(t), storeFor(t)]
  await from.put('ключ', 'värde')
  const exported = await text(from.export())
  await assert.rejects(to.import(source(exported.replace(/\{"count.*\n/, ''))), /truncated/)
  await to.import(source(Buffer.from(`\ufeff\r\n${exported.replaceAll('\n', '\r\n')}`, 'utf16le')))
  assert.equal(await to.get('ключ'), 'värde')
})

test('a level directory is imported unchanged, unless it is in use or damaged', async (t) => {
  const [old, dir] = [newPath(), newPath()]
  const level = new Level(old)
  t.after(() => level.close())
  await level.batch(Array.from({ length: 500 }, (_, at) => ({ type: 'put', key: `k${at}`, value: `v${at}` })))
  await level.close()
  await level.open()
  await level.del('k0')
  const entries = await level.iterator().all()
  const busy = await run(['import', old, '--dir', dir])
  assert.deepEqual([busy.code, /open in another process/.test(busy.stderr)], [5, true])
  await level.close()

  const before = fingerprint(old)
  assert.equal((await run(['import', old, '--dir', dir])).stdout, 'Imported 499 records.\n')
  assert.deepEqual(fingerprint(old), before)
  const db = new RingLevel(dir)
  t.after(() => db.close())
  assert.deepEqual(await db.iterator().all(), entries)

  flipBit(largest(old, '.ldb'), () => 100)
  assert.equal((await run(['import', old, '--dir', newPath()])).code, 8)
})

test("importing the library loads none of the command's dependencies", async () => {
  const entryPoints = [fileURLToPath(new URL('../../lib/index.ts', import.meta.url))]
  const options = { bundle: true, write: false, metafile: true, packages: 'external', platform: 'node', format: 'esm' }
  const { metafile } = await build({ entryPoints, ...options })
  const imported = Object.values(metafile.inputs).flatMap(({ imports }) => imports.map(({ path }) => path))
  assert.ok(imported.includes('abstract-level'))
  assert.deepEqual(
    imported.filter((path) => /commander|dns-packet|jsonc-parser|lib\/(cli|dns|node\/offline)\//.test(path)),
    [],
  )
})

test('a slip in the arguments or the input is refused, where it would write nothing or something else', async (t) => {
  const dir = newPath()
  assert.equal((await run(['import', newFile('{"key":"a","value":"1"}'), '--dir', dir])).code, 0)
  for (const [args, message] of [
    [['put', 'a', '2', '--version', '7'], /--if-version/],
    [['get', '-Vabc'], /stand alone/],
    [['put', 'caf\ufffd', '2'], /not UTF-8/],
    [['locate', 'caf\ufffd'], /not UTF-8/],
    [['put', 'a', '2', '--sublevel', ''], /needs a name/],
    [['import', dirname(dir), '--json-values'], /plain NDJSON/],
  ]) {
    const { code, stderr } = await run([...args, '--dir', dir])
    assert.equal(code, 2, args.join(' '))
    assert.match(stderr, message)
  }
  await assert.rejects(text(source(Buffer.from('{"key":"a","valueBase64":"YWJjZ"}'))), /not base64/)

  const { bytes } = await run(['export', '/dev/stdout', '--dir', dir])
  await assert.rejects(text(source(bytes, { jsonValues: true })), /plain NDJSON/)
  const copy = storeFor(t)
  await copy.import(Readable.from([bytes]))
  assert.deepEqual(await copy.iterator().all(), [['a', '1']])
})
