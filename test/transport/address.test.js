import assert from 'node:assert/strict'
import { syncBuiltinESMExports } from 'node:module'
import os from 'node:os'
import { test } from 'node:test'
import { isLoopback, isOfThisMachine, parseAddress } from '../../lib/transport/address.ts'

test('parseAddress reads IPv4, IPv6 and names', () => {
  assert.deepEqual(parseAddress('10.0.0.1:7400'), { host: '10.0.0.1', port: 7400 })
  assert.deepEqual(parseAddress('[::1]:1'), { host: '::1', port: 1 })
  assert.deepEqual(parseAddress('[fe80::1%eth0]:80'), { host: 'fe80::1%eth0', port: 80 })
  assert.deepEqual(parseAddress('app_db-0.internal.:65535'), { host: 'app_db-0.internal.', port: 65535 })
})

test('parseAddress names what is wrong', () => {
  const causes = [
    [/no port/, '', 'db', 'db:', '[::1]'],
    [/no host/, ':7400'],
    [/URL/, 'tcp://db:7400'],
    [/needs brackets/, '::1:7400', 'a:b:1'],
    [/between its brackets/, '[db]:7400'],
    [/1 to 65535/, 'db:0', 'db:65536', 'db:http', 'db:1e3', 'db: 80', 'db:80\n'],
    [/neither/, 'a b:1', 'a..b:1', '10.0.0.256:1', '127.1:1', '0x7f000001:1', 'a\nb:1', `${'a'.repeat(64)}:1`],
    [/not a string/, 7400, undefined],
  ]
  for (const [message, ...texts] of causes) {
    for (const text of texts) assert.throws(() => parseAddress(text), { code: 'RING_CONFIG', message }, String(text))
  }
})

test('parseAddress does not repeat a password', () => {
  for (const text of ['nats://app:hunter2@db:4222', 'app:hunter2@db:7400', 'tcp://hunter2@x@db']) {
    assert.throws(
      () => parseAddress(text),
      ({ message }) => message.includes('@db') && !message.includes('hunter2'),
    )
  }
})

test('isLoopback knows loopback literals and localhost, and nothing else', () => {
  const local = ['127.0.0.1', '127.9.8.7', '[::1]', '[0:0:0:0:0:0:0:1]', '[::ffff:127.0.0.1]', 'localhost', 'LOCALHOST']
  const other = ['0.0.0.0', '[::]', '128.0.0.1', '[::ffff:10.0.0.1]', '127.0.0.1.example.com', 'localhost.example.com']
  for (const host of local) assert.equal(isLoopback(`${host}:1`), true, host)
  for (const host of other) assert.equal(isLoopback(`${host}:1`), false, host)
})

test("an address is this machine's in any spelling, and may be if the system hides its interfaces", (t) => {
  const interfaces = t.mock.method(os, 'networkInterfaces', () => ({
    eth0: ['10.0.0.1', 'fd00::a', 'fe80::1'].map((address) => ({ address })),
  }))
  syncBuiltinESMExports()
  t.after(() => {
    interfaces.mock.restore()
    syncBuiltinESMExports()
  })
  const hosts = ['10.0.0.1', '[FD00:0::A]', '[fe80::1%eth0]', '10.0.0.2', '[fd00::b]']
  assert.deepEqual(
    hosts.map((host) => isOfThisMachine(`${host}:7400`)),
    [true, true, true, false, false],
  )
  interfaces.mock.mockImplementation(() => {
    throw new Error('uv_interface_addresses returned Unknown system error 97')
  })
  assert.equal(isOfThisMachine('10.0.0.2:7400'), true)
})
