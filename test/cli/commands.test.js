import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { after, before, test } from 'node:test'
import { RingClient } from '../../lib/index.ts'
import { issue } from '../transport/pki.js'
import { freeAddress, missing } from '../transport/support.js'
import { jsonLines, launch, MAIN, newFile, newPath, run, start, until } from './support.js'

const [SECRET, NEXT_SECRET, CLIENT_SECRET] = ['the secret', 'the next secret', 'for clients']
const ids = ['a', 'b', 'c']
const addresses = await Promise.all(ids.map(freeAddress))
const env = { RING_SECRET: SECRET, RING_CONNECT: addresses.join(',') }
const cli = (args, options) => run(args, { env, ...options })
const servers = {}
let db

before(async () => {
  const members = ids.map((id, at) => `${id}=${addresses[at]}`).join(',')
  const secretFile = newFile(`\ufeff# rotating\r\n${SECRET}\r\n${NEXT_SECRET}\r\n`)
  const config = (id) =>
    newFile(JSON.stringify({ dir: newPath(), id, zone: `zone-${id}`, members, parts: 6, secretFile }))
  const flags = ['--dir', newPath(), '--id', 'a', '--members', members, '--parts', '6', '--zone', 'zone-a']
  const serverEnv = { RING_SECRET: `${SECRET}\n${NEXT_SECRET}`, RING_CLIENT_SECRET: CLIENT_SECRET }
  for (const id of ids)
    servers[id] = start(['serve', ...(id === 'a' ? flags : ['--config', config(id)])], { env: serverEnv })
  for (const id of ids) await servers[id].prints(/Ready/)
  db = new RingClient(addresses, { secret: SECRET })
})
after(() => Promise.all([db?.close(), ...Object.values(servers).map((server) => server.stop('SIGKILL'))]))

test('put, get and del, with conditions and exit codes', async () => {
  assert.equal((await cli(['put', 'colour', 'blå', '--ttl', '1h', '--if-version', '0'])).code, 0)
  const entry = await db.getEntry('colour')
  assert.ok(Math.abs(entry.expiresAt - Date.now() - 3_600_000) < 600_000)
  const [plain, json, conflict] = await Promise.all([
    cli(['get', 'colour']),
    cli(['--json', 'get', 'colour']),
    cli(['del', 'colour', '--if-version', '0', '--json']),
  ])
  assert.equal(plain.stdout, 'blå\n')
  assert.deepEqual(JSON.parse(json.stdout), { key: 'colour', ...entry })
  assert.deepEqual([conflict.code, JSON.parse(conflict.stderr).error.code], [4, 'RING_CONFLICT'])
  assert.equal((await cli(['del', 'colour', '--if-version', String(entry.version)])).code, 0)
  const absent = await cli(['get', 'colour'])
  assert.deepEqual([absent.code, absent.stdout], [3, ''])
})

test('increment and count, also in a sublevel', async () => {
  const counters = db.sublevel('counters')
  const within = (...args) => cli([...args, '--sublevel', 'counters'])
  await Promise.all([counters.put('a', '10'), counters.put('text', 'ten')])
  const [down, fresh, text, fraction] = await Promise.all([
    within('increment', 'a', '-3'),
    within('increment', 'b', '--ttl', '1h', '--json'),
    within('increment', 'text'),
    within('increment', 'c', '0.5'),
  ])
  assert.deepEqual([down.stdout, fresh.stdout, text.code, fraction.code], ['7\n', '{"value":1}\n', 2, 2])
  assert.ok((await counters.getEntry('b')).expiresAt > Date.now())
  const [all, some] = await Promise.all([within('count'), within('count', '--gt', 'a', '--json')])
  assert.deepEqual([all.stdout, some.stdout], ['3\n', '{"count":2}\n'])
})

test('bytes pass through pipes unaltered, also in a sublevel', async () => {
  const input = Buffer.from([0, 255, 27, 10])
  await cli(['put', 'blob', '--sublevel', 'x', '--sublevel', 'y'], { input })
  assert.deepEqual(await db.sublevel(['x', 'y']).get('blob', { valueEncoding: 'buffer' }), input)
  assert.deepEqual((await cli(['get', '!x!!y!blob', '--raw'])).bytes, input)
})

test('scan keeps each record on its line, and as text', async () => {
  await db.batch(['s:1', 's:2\n\x1b[2J', 's:3\u009b\u202e', 's;'].map((key) => ({ type: 'put', key, value: 'a\tb' })))
  const [text, json, narrowed] = await Promise.all([
    cli(['scan', '--prefix', 's:']),
    cli(['scan', '--gt', 's:1', '--lt', 's;', '--reverse', '--limit', '1', '--keys', '--json']),
    cli(['scan', '--prefix', 's:', '--gte', 's:3', '--keys', '--json']),
  ])
  assert.equal(text.stdout, 's:1\ta\\tb\ns:2\\n\\u001b[2J\ta\\tb\ns:3\\u009b\\u202e\ta\\tb\n')
  assert.equal(json.stdout, '{"key":"s:3\\u009b\\u202e"}\n')
  assert.equal(narrowed.stdout, json.stdout)
})

test('on a terminal a value is escaped and progress is drawn', { skip: missing('script', '--version') }, async () => {
  await db.put('title', '\x1b]0;owned\x07')
  const onTerminal = (...args) => {
    const command = [process.execPath, ...MAIN, ...args].map((word) => `'${word}'`).join(' ')
    return launch('script', ['-qec', command, '/dev/null'], { env: { ...env, TERM: 'xterm' } }).ended
  }
  const [got, exported] = await Promise.all([onTerminal('get', 'title'), onTerminal('export', newPath())])
  assert.equal(got.stdout.trim(), '\\u001b]0;owned\\u0007')
  assert.match(exported.stdout, /\[KExporting records.*\[KExported/s)
})

test('a reader that leaves early ends a scan quietly', async () => {
  await db.batch(Array.from({ length: 600 }, (_, at) => ({ type: 'put', key: `big:${at}`, value: 'x'.repeat(2000) })))
  const scan = start(['scan'], { env })
  scan.child.stdout.once('data', () => scan.child.stdout.destroy())
  const { code, stderr } = await scan.ended
  assert.deepEqual([code, stderr], [0, ''])
})

test('watch prints changes, stops on SIGINT, and resumes from a cursor', async () => {
  await db.put('w:1', 'first')
  const watch = start(['watch', '--prefix', 'w:', '--initial', '--json'], { env })
  await watch.prints(/synced/)
  await db.put('w:2', 'second')
  await watch.prints(/second/)
  const { code, stdout } = await watch.stop('SIGINT')
  const events = jsonLines(stdout)
  assert.deepEqual([code, ...events.map(({ type, key }) => key ?? type)], [0, 'w:1', 'synced', 'w:2'])
  await db.del('w:1')
  const resumed = await cli(['watch', '--prefix', 'w:', '--from', events.at(-1).cursor, '--limit', '1'])
  assert.equal(resumed.stdout, 'synced\ndel\tw:1\n')
})

test('an export goes from the cluster into a lone store', async () => {
  const [file, dir] = [newPath(), newPath()]
  const entries = await db.iterator().all()
  const exported = await cli(['export', file, '--json'])
  assert.deepEqual([JSON.parse(exported.stdout), exported.stderr], [{ exported: entries.length }, ''])
  const imported = await cli(['import', '-', '--dir', dir, '--json'], { input: readFileSync(file) })
  assert.deepEqual(JSON.parse(imported.stdout), { imported: entries.length })
  const rows = (text) => text.split('\n').slice(1, -2)
  assert.deepEqual(rows((await cli(['export', '-', '--dir', dir])).stdout), rows(readFileSync(file, 'utf8')))
  assert.match((await cli(['import', file])).stderr, /needs an empty store/)
})

test('stats counts keys and bytes, and status shows the zones', async () => {
  const entries = await db.iterator({ keyEncoding: 'buffer', valueEncoding: 'buffer' }).all()
  const size = { keys: entries.length, bytes: Buffer.concat(entries.flat()).length }
  const [json, text, status] = await Promise.all([cli(['stats', '--json']), cli(['stats']), cli(['status'])])
  assert.deepEqual(JSON.parse(json.stdout), { ...size, members: ids.map((id) => ({ id, ...size })) })
  assert.match(text.stdout, RegExp(`^${size.keys} keys, [\\d,]+ bytes\n\nMEMBER +KEYS +BYTES\na +${size.keys} `))
  for (const id of ids) assert.match(status.stdout, RegExp(`^${id} .* zone-${id} `, 'm'))
})

test('topics and queues', async () => {
  async function json(...args) {
    const { stdout, stderr } = await cli([...args, '--sublevel', 'shop', '--json'])
    assert.equal(stderr, '', args.join(' '))
    return jsonLines(stdout)
  }
  const queue = db.sublevel('shop').queue('mail')
  const [[{ offset }], added, refused] = await Promise.all([
    json('publish', 'news', '{"n":1}'),
    json('enqueue', 'mail', '"hi"', '--id', 'a', '--attempts', '1'),
    cli(['enqueue', 'mail', 'hi']),
  ])
  assert.deepEqual([added, refused.code > 0], [[{ id: 'a' }], true])
  assert.match(refused.stderr, /not JSON.*--raw/)
  const worker = queue.process(({ value }) => Promise.reject(new Error(`${value}\x1b[2J`)))
  await until(async () => (await queue.counts()).failed === 1)
  await worker.close()
  const [[message], [counts], failed, queues] = await Promise.all([
    json('subscribe', 'news', '--from', 'earliest', '--limit', '1'),
    json('jobs', 'mail'),
    cli(['failed', '!shop!mail']),
    cli(['queues']),
  ])
  assert.deepEqual([message.value, message.offset, counts.failed], ['{"n":1}', offset, 1])
  assert.equal(failed.stdout, 'a\tError: hi\\u001b[2J\t"hi"\n')
  assert.match(queues.stdout, /^QUEUE +WAITING +DELAYED +ACTIVE +FAILED\n!shop!mail +0 +0 +0 +1\n$/)
  assert.deepEqual(await json('retry', 'mail', '--all'), [{ retried: 1 }])
  assert.deepEqual([await json('discard', 'mail', 'a'), await queue.get('a')], [[{ ok: true }], undefined])
})

test('secrets come from variables and files, and never from arguments', async () => {
  const connect = ['--connect', addresses[0]]
  const [rotated, wrong, argument, limited] = await Promise.all([
    run(['locate', 'k', ...connect, '--secret-file', newFile(`${NEXT_SECRET}\n`), '--json']),
    run(['get', 'k', ...connect], { env: { RING_SECRET: 'wrong' } }),
    run(['get', 'k', ...connect, `--secret=${SECRET}`]),
    run(['remove', 'c', ...connect], { env: { RING_CLIENT_SECRET: CLIENT_SECRET } }),
  ])
  assert.equal(JSON.parse(rotated.stdout).part, (await db.cluster.locate('k')).part)
  assert.deepEqual([wrong.code, argument.code, limited.code], [7, 2, 7])
  assert.match(argument.stderr, /Set RING_SECRET/)
  assert.ok(!argument.stderr.includes(SECRET))
})

test('the gateway serves with its token until SIGTERM', async () => {
  const listen = await freeAddress()
  const gateway = start(['gateway', '--listen', listen], { env: { ...env, RING_TOKEN: 't0ken' } })
  await gateway.prints(/Listening/)
  const get = (headers) => fetch(`http://${listen}/kv/w:2`, { headers })
  assert.equal((await get({})).status, 401)
  assert.equal(await (await get({ authorization: 'Bearer t0ken' })).text(), 'second')
  assert.equal((await gateway.stop()).code, 0)
})

test('a member joins and is removed, and another hands over on SIGTERM', async () => {
  const flags = ['--dir', newPath(), '--id', 'd\x1b[0m', '--address', await freeAddress(), '--join', addresses[0]]
  servers.d = start(['serve', ...flags], { env })
  await servers.d.prints(/Ready/)
  const grown = await cli(['status', '--wait', '50s'])
  assert.equal(grown.code, 0)
  assert.match(grown.stdout, /^Healthy: 4 members in a ring\n.*\nd\\u001b\[0m +127.0.0.1:\d+ +- +unit +up/s)
  assert.match(grown.stdout, /^Cluster version: 2$/m)
  assert.match((await cli(['remove', 'nobody'])).stderr, /no member "nobody"\. See "ring-level status"\.$/m)

  assert.equal((await cli(['remove', 'd\x1b[0m'])).code, 0)
  await servers.d.prints(/Stopped/)
  const removed = await servers.d.ended
  assert.deepEqual([removed.code, removed.stdout.includes('\x1b')], [0, false])

  assert.equal((await servers.a.stop()).code, 0)
  const { code, stdout } = await cli(['status', '--json'])
  assert.equal(code, 9)
  assert.deepEqual(
    JSON.parse(stdout).members.map(({ state }) => state),
    ['down', 'up', 'up'],
  )
  assert.equal((await cli(['get', 'w:2'])).stdout, 'second\n')
})

test('a command that waits says what for, and status begins with what has stopped', async (t) => {
  const [address, absent] = await Promise.all([1, 2].map(freeAddress))
  const founder = start(['serve', '--dir', newPath(), '--id', 'x', '--members', `x=${address},y=${absent}`])
  const lost = start(['status', '--wait', '5m', '--connect', absent])
  const waiting = start(['status', '--wait', '5m'], { env })
  t.after(() => Promise.all([founder, lost, waiting].map((command) => command.stop('SIGKILL'))))
  await waiting.prints(/^Waiting\. Start "a", or check the network/m)
  await servers.b.stop('SIGKILL')
  const removing = start(['remove', 'a'], { env })
  t.after(() => removing.stop('SIGKILL'))
  const stopped = 'Reads and writes have stopped\\. Start "a" or "b"'
  for (const command of [waiting, removing]) await command.prints(new RegExp(`^Waiting\\. ${stopped}`, 'm'))
  assert.match((await cli(['status'])).stdout, new RegExp(`^Not healthy.*\\nAlarm no-quorum: ${stopped}`))
  await lost.prints(/^Waiting\. No member is reached from here/m)
  await founder.prints(/Waiting reason=.*every founder has been started/)
})

test('help, mistakes and an absent cluster have their exit codes', async () => {
  const [help, typo, nowhere, absent] = await Promise.all([
    run(['--help']),
    run(['stauts']),
    run(['get', 'k']),
    run(['get', 'k', '--connect', await freeAddress(), '--timeout', '200ms']),
  ])
  assert.deepEqual([help.code, typo.code, nowhere.code, absent.code], [0, 2, 2, 5])
  assert.match(help.stdout, /force-recover.*Exit codes/s)
  assert.match(typo.stderr, /Did you mean .*status/)
})

test('one config file with certificates serves member and watcher, through a restart', {
  skip: missing('openssl', 'version'),
}, async (t) => {
  const authority = issue('authority')
  const { cert, key } = issue('solo', { issuer: authority })
  const tls = { ca: newFile(authority.cert), cert: newFile(cert), key: newFile(key) }
  const members = [{ id: 'solo', address: await freeAddress() }]
  const config = ['--config', newFile(JSON.stringify({ dir: newPath(), id: 'solo', members, parts: 2, tls }))]
  servers.solo = start(['serve', ...config])
  await servers.solo.prints(/Ready/)
  const watch = start(['watch', '--limit', '1', ...config])
  t.after(() => watch.stop('SIGKILL'))
  await watch.prints(/synced/)
  await servers.solo.stop('SIGKILL')
  servers.solo = start(['serve', ...config])
  await servers.solo.prints(/Ready/)
  await run(['put', 'k', 'v', ...config])
  const { code, stdout } = await watch.ended
  assert.deepEqual([code, stdout], [0, 'synced\nput\tk\tv\n'])
})
