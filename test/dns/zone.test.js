import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { followCluster } from '../../lib/dns/follow-cluster.ts'
import { memberNames, nameServersOf, zoneName } from '../../lib/dns/names.ts'
import { parseTable } from '../../lib/dns/table.ts'
import { hostsOf, nextSerial } from '../../lib/dns/zone.ts'
import { lastSerial, runReload, zoneText } from '../../lib/dns/zone-file.ts'
import { newFile, newPath, until } from '../cli/support.js'
import { missing } from '../transport/support.js'

const origin = 'db.test'
const parse = (text) =>
  parseTable(
    text.split('\n').map((text, at) => ({ text, line: at + 1 })),
    origin,
  )

test('a table reads the same however it is written', () => {
  const servers = [
    { port: 80, name: 'p1.db.test', address: '10.0.0.1', row: 1, column: 1 },
    { port: 21, name: 'p2.db.test', address: 'fd00::2', row: 1, column: 2 },
  ]
  for (const text of [
    '80\tp1.db.test\t10.0.0.1\t11\n21\tp2.db.test\tfd00::2\t12',
    '# NRDT\n; old\n\nPort  Server name  IP address  Metric\n----\n 80 P1.DB.Test. 10.0.0.1 11 # mail\n21 p2 [FD00::2] 1:2',
    'notes,port,name,address,metric\n"mail, old",80.0,p1,10.0.0.1,11.0\n,21,p2,fd00::2,12',
    'sep=;\n;"Name";"IP";"Metric";"Port"\n;"p1";"10.0.0.1";11;80\n;;;;\n;p2;fd00::2;12;21',
  ]) {
    assert.deepEqual(parse(text), servers)
  }
})

test('a bad row is named by its line', () => {
  const rows = {
    '80 p2 999.999.9.222 12': /neither IPv4 nor IPv6/,
    '0 p2 10.0.0.2 12': /the port "0"/,
    '80 p2.other.test 10.0.0.2 12': /outside the zone/,
    '80 $INCLUDE 10.0.0.2 12': /no host name/,
    '80 p2 10.0.0.2 123': /a row and a column/,
    '80 p2 10.0.0.2 11': /metric of line 1/,
    '80 P1 10.0.0.2 12': /name of line 1/,
    '80 p2 10.0.0.2': /4 fields, and has 3/,
  }
  for (const [row, fault] of Object.entries(rows)) {
    assert.throws(
      () => parse(`80 p1 10.0.0.1 11\n\n${row}`),
      ({ message }) => message.startsWith('Line 3 ') && fault.test(message),
    )
  }
})

/** Units are numbered from 1, and each name's answer is given as the number of the unit that has the address. */
async function answers(layout, count, down) {
  const members = Array.from({ length: count }, (_, at) => {
    return {
      id: `n${at + 1}`,
      address: `10.0.0.${at + 1}:1`,
      role: 'unit',
      state: down.includes(at + 1) ? 'down' : 'up',
    }
  })
  members.unshift({ id: 'w', address: '10.0.0.99:1', role: 'witness', state: 'up' })
  const units = await followCluster({ status: async () => ({ layout, members }) }, origin, assert.fail)()
  const [all, ...hosts] = hostsOf(units, { origin, nameServers: [] })
  const numbers = ({ addresses }) => addresses.map((address) => address.at(-1)).join('')
  return `${hosts.map(numbers).join('')} ${numbers(all)}`
}

test('the nearest live unit stands in, on a ring and on a grid', async () => {
  const grid = { grid: { columns: 3 } }
  assert.equal(await answers('ring', 5, [5]), '12341 1234')
  assert.equal(await answers('ring', 5, [2, 3, 4]), '11555 15')
  assert.equal(await answers('ring', 3, [1, 2, 3]), '123 123')
  assert.equal(await answers(grid, 9, [3, 4, 5, 6]), '122789789 12789')
})

test('any id becomes a name that BIND accepts', { skip: missing('named-checkzone', '-v') }, () => {
  const ids = [
    'A',
    'a',
    'Zürich',
    'rack.1',
    'x\n@ IN A 6.6.6.6',
    '$INCLUDE /etc/passwd',
    '*',
    '',
    'x'.repeat(255),
    'ns',
  ]
  const names = memberNames(ids, origin)
  assert.deepEqual([names[0], names[2], names[3]], ['a.db.test', 'xn--zrich-kva.db.test', 'rack.1.db.test'])
  assert.equal(new Set(names).size, ids.length)
  const units = names.map((name) => ({ name, addresses: ['10.0.0.1'], live: ['10.0.0.1'], neighbors: [] }))
  const settings = { origin, ttl: 5, nameServers: nameServersOf([], origin, '127.0.0.1:53') }
  const file = newFile(zoneText({ ...settings, serial: 1, hosts: hostsOf(units, settings) }))
  const { status, stdout } = spawnSync('named-checkzone', ['-i', 'local', '-k', 'fail', '-D', origin, file])
  assert.equal(status, 0)
  assert.equal(String(stdout).match(/\sA\s+10.0.0.1\n/g).length, ids.length + 1)
  assert.doesNotMatch(String(stdout), /6\.6\.6\.6/)
})

test('a zone or a name server that would not load is refused', () => {
  for (const zone of ['', '.', 'a b', 'a;b.test', 'a..test']) assert.throws(() => zoneName(zone), /cannot be a zone/)
  for (const ns of ['ns.db.test', 'ns.other.test=10.0.0.1', 'ns.db.test=nowhere', 'db.test=10.0.0.1']) {
    assert.throws(() => nameServersOf([ns], origin), /cannot be a name server/)
  }
})

test('the serial grows whatever the clock does, and only our own file is taken over', async () => {
  const now = 1_900_000_000
  assert.deepEqual(
    [undefined, now - 9, now, now + 9].map((last) => nextSerial(last, now * 1000)),
    [now, now, now + 1, now + 10],
  )
  const text = zoneText({ origin, ttl: 5, serial: 42, nameServers: [], hosts: [] })
  assert.equal(await lastSerial(newFile(text)), 42)
  await assert.rejects(lastSerial(newFile(text.slice(text.indexOf('\n')))), /would be overwritten/)
})

test('a name has no more addresses than BIND loads', () => {
  const units = Array.from({ length: 150 }, (_, at) => {
    const addresses = [`10.0.0.${at}`]
    return { name: `p${at}.${origin}`, addresses, live: at < 10 ? [] : addresses, neighbors: [] }
  })
  const [all] = hostsOf(units, { origin, nameServers: [] })
  assert.deepEqual(
    all.addresses,
    units.slice(10, 110).flatMap(({ live }) => live),
  )
})

const noShell = process.platform === 'win32' && 'the commands are for a POSIX shell'

test('a reload that is cut short ends with all that it started', { skip: noShell }, async () => {
  const [begun, late, stop] = [newPath(), newPath(), new AbortController()]
  const reload = runReload(`(touch '${begun}'; sleep 1; touch '${late}') && true`, stop.signal)
  await until(() => existsSync(begun))
  stop.abort()
  await assert.rejects(reload)
  await sleep(1500)
  assert.equal(existsSync(late), false)
})

test('a reload is judged by its exit status, and a failure tells what it said', { skip: noShell }, async () => {
  const { signal } = new AbortController()
  await runReload('head -c 2000000 /dev/zero', signal)
  await assert.rejects(runReload('echo no such zone >&2; exit 3', signal), /status 3. no such zone$/)
})
