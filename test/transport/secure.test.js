import assert from 'node:assert/strict'
import { createHook } from 'node:async_hooks'
import { generateKeyPairSync, randomBytes } from 'node:crypto'
import { Duplex } from 'node:stream'
import { before, describe, it } from 'node:test'
import tls from 'node:tls'
import { RingClient } from '../../lib/index.ts'
import { MemoryNetwork } from '../../lib/testing/memory-network.ts'
import { proofBySecret } from '../../lib/transport/secrets.ts'
import { createSecureTransport, HANDSHAKE_TIMEOUT_MS, MAX_HANDSHAKES } from '../../lib/transport/secure.ts'
import { tcpTransport } from '../../lib/transport/tcp.ts'
import { issue } from './pki.js'
import { closed, credentials, freeAddress, manualClock, missing, never, record, serve, until } from './support.js'

const AUTH = { code: 'RING_AUTH' }
const SECRET = { secrets: ['s3cret'] }
const noOpenssl = missing('openssl', 'version')

it('derives the key once for many nodes with one secret, each of which keeps its own privilege', async (t) => {
  let derivations = 0
  const hook = createHook({ init: (_id, type) => void (type === 'SCRYPTREQUEST' && derivations++) }).enable()
  t.after(() => hook.disable())
  const network = new MemoryNetwork()
  const node = (given) => createSecureTransport(network.transport('node'), credentials(given), manualClock())
  const [one, other] = [randomBytes(16).toString('hex'), randomBytes(16).toString('hex')]
  await Promise.all(Array.from({ length: 190 }, () => proofBySecret([], [one])))
  assert.equal(derivations, 1)
  const first = await serve(t, node({ secrets: [one], clientSecrets: [other] }), 'first')
  const second = await serve(t, node({ secrets: [other], clientSecrets: [one] }), 'second')
  assert.equal((await first.dial(node({ secrets: [one] }))).privilege, 'member')
  assert.equal((await second.dial(node({ secrets: [one] }))).privilege, 'client')
  assert.equal(derivations, 2)
})

describe('a secure transport without credentials', () => {
  it('passes streams through untouched, as members, without a timer', async () => {
    const [near, far] = [new Duplex({ write: assert.fail }), new Duplex({ write: assert.fail })]
    const transport = { listen: async (_, accept) => accept(far), connect: async () => near, isLocal: () => true }
    const secure = createSecureTransport(transport, credentials(), { after: assert.fail, soon: assert.fail })
    const accepted = []
    await secure.listen('a', (...args) => accepted.push(...args))
    assert.equal(await secure.connect('a', never), near)
    assert.ok(accepted[0] === far && accepted[1] === 'member')
    assert.deepEqual([near.listenerCount('error'), far.listenerCount('error')], [1, 1])
  })

  it('refuses an address that the transport does not vouch for', async () => {
    for (const isLocal of [tcpTransport.isLocal, undefined]) {
      const secure = createSecureTransport(
        { listen: assert.fail, connect: assert.fail, isLocal },
        credentials(),
        manualClock(),
      )
      await assert.rejects(secure.listen('0.0.0.0:7400', assert.fail), { code: 'RING_CONFIG', message: /secret/ })
      await assert.rejects(secure.connect('db.internal:7400', never), { code: 'RING_CONFIG', message: /secret/ })
    }
  })
})

describe('credentials that cannot work', () => {
  const create = (given) => createSecureTransport(new MemoryNetwork().transport('a'), credentials(given), manualClock())
  const refused = (given, message) => assert.throws(() => create(given), { code: 'RING_CONFIG', message })

  it('among secrets are refused', async () => {
    refused({ secrets: ['a', ''] }, /empty/)
    refused({ secrets: ['a', 'b'], clientSecrets: ['b'] }, /clients would be members/)
    refused({ secrets: ['a'], tls: {} }, /one or the other/)
    await assert.rejects(create({ clientSecrets: ['c'] }).listen('a', assert.fail), { code: 'RING_CONFIG' })
  })

  it('among certificates are refused', { skip: noOpenssl }, () => {
    const ca = issue('ca')
    const good = { ca: ca.cert, ...issue('a', { issuer: ca }) }
    refused({ tls: { ...good, ca: './ca.pem' } }, /tls\.ca.*not its path/)
    refused({ tls: { ...good, cert: good.cert.replace(/\n.{8}/, '\nAAAAAAAA') } }, /tls\.cert.*damaged/)
    refused({ tls: { ...good, key: ca.key } }, /tls\.key/)
    const otherKind = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' })
    refused({ tls: { ...good, key: otherKind } }, /tls\.key.*another certificate/)
    refused({ tls: { ...good, key: '' } }, /tls\.key/)
    refused({ tls: { ...good, clientCa: ca.cert } }, /clients would be members/)

    const root = issue('root')
    const middle = issue('middle', { issuer: root, ca: true })
    refused({ tls: { ...good, ca: middle.cert } }, /tls\.ca.*root/)
    refused({ tls: { ...good, clientCa: middle.cert } }, /tls\.clientCa.*root/)
    create({ tls: { ...good, ca: middle.cert, clientCa: root.cert } })
    create({ tls: { ...good, clientCa: issue('below', { issuer: ca, ca: true }).cert } })
  })
})

// Node runs TLS natively on a socket and through JavaScript on any other stream.
for (const [name, transport, newAddress] of [
  ['TCP', tcpTransport, freeAddress],
  ['memory', new MemoryNetwork().transport('a'), () => randomBytes(8).toString('hex')],
]) {
  const secure = (given, clock = manualClock()) => createSecureTransport(transport, credentials(given), clock)
  const listen = async (t, given, clock) => serve(t, secure(given, clock), await newAddress())
  const privilege = async (server, given) => (await server.dial(secure(given))).privilege
  const turnedDown = (server, given) => assert.rejects(secure(given).connect(server.address, never), AUTH)
  /** A listener below the secure transport, which does with each stream what `handle` does. */
  const bare = async (t, handle) => {
    const listen = (address, accept) =>
      transport.listen(address, (stream) => {
        accept(stream)
        handle(stream)
      })
    return serve(t, { listen }, await newAddress())
  }

  describe(`secrets over ${name}`, { timeout: 60_000 }, () => {
    it('grant the privilege of the key that matches, whatever the dialer calls it', async (t) => {
      const server = await listen(t, { secrets: ['m1', 'm2'], clientSecrets: ['c1', 'c2'] })
      assert.equal(await privilege(server, { secrets: ['m1'], clientSecrets: ['c1'] }), 'member')
      assert.equal(await privilege(server, { secrets: ['m2', 'unknown'] }), 'member')
      assert.equal(await privilege(server, { secrets: ['c1'] }), 'client')
      assert.equal(await privilege(server, { clientSecrets: ['c2'] }), 'client')
      await turnedDown(server, { secrets: ['unknown', 'm1'] })
    })

    it("admit nobody who has only seen a member's identity go by", async (t) => {
      const server = await listen(t, { secrets: ['member'], clientSecrets: ['client'] })
      const offer = async (secret) => (await proofBySecret([secret], [])).dialer().options.pskCallback()
      const mixed = { identity: (await offer('member')).identity, psk: (await offer('client')).psk }
      const socket = await transport.connect(server.address, never)
      await closed(tls.connect({ socket, pskCallback: () => mixed }).on('error', () => socket.destroy()))
      assert.equal(server.accepted.length, 0)
    })

    it("keep a client secret's holder from posing as a member", async (t) => {
      await turnedDown(await listen(t, { secrets: ['client'] }), { secrets: ['member'], clientSecrets: ['client'] })
    })

    it('make a dialer refuse a listener that shows a certificate instead', { skip: noOpenssl }, async (t) => {
      const heard = []
      const impostor = tls.createServer(issue('localhost'), (socket) => {
        socket.on('error', () => {}).on('data', (bytes) => heard.push(bytes))
        socket.write(Buffer.of(1))
      })
      const server = await bare(t, (stream) => impostor.emit('connection', stream))
      await assert.rejects(secure(SECRET).connect(server.address, never), { ...AUTH, message: /did not prove/ })
      await closed(server.accepted[0].stream)
      assert.deepEqual(heard, [])
    })

    it('hide the data, and close the stream if a byte is altered', async (t) => {
      const server = await listen(t, SECRET)
      const wire = []
      let tamper = false
      const relay = await bare(t, async (inbound) => {
        const outbound = await transport.connect(server.address, never)
        outbound.pipe(inbound).on('close', () => outbound.destroy())
        inbound.on('data', (bytes) => {
          wire.push(bytes)
          if (tamper) bytes[bytes.length - 1] ^= 1
          outbound.write(bytes)
        })
      })
      const near = await secure(SECRET).connect(relay.address, never)
      const far = server.accepted[0].stream
      const seen = record(far)
      near.write('plain text')
      await until(() => seen.length === 10)
      tamper = true
      near.write('altered')
      await Promise.all([closed(far), closed(near)])
      assert.equal(seen.text(), 'plain text')
      assert.ok(!Buffer.concat(wire).includes('plain text') && !Buffer.concat(wire).includes('s3cret'))
    })

    it('on the dialer only give RING_AUTH once the listener speaks', async (t) => {
      await turnedDown(await bare(t, (stream) => stream.write('a frame in the clear')), SECRET)
    })

    it('on the listener only get the dialer a TLS alert and a close', async (t) => {
      const server = await listen(t, SECRET)
      const near = await secure().connect(server.address, never)
      const seen = record(near)
      near.write('a frame in the clear')
      await closed(near)
      assert.deepEqual([seen.bytes()[0], server.accepted.length], [0x15, 0])
    })

    it('on the listener only give RING_AUTH to a client without a secret', async (t) => {
      const server = await listen(t, SECRET)
      const client = new RingClient([server.address], { transport })
      t.after(() => client.close())
      await assert.rejects(client.get('a'), { ...AUTH, message: /wants a secret/ })
    })

    it('are not blamed when the listener merely closes', async (t) => {
      const server = await bare(t, (stream) => stream.destroy())
      await assert.rejects(secure(SECRET).connect(server.address, never), { code: 'ECONNRESET' })
    })
  })

  describe(`handshakes over ${name}`, { timeout: 60_000 }, () => {
    it('use TLS 1.3 although the process caps its default at 1.2', { skip: noOpenssl }, async (t) => {
      const usual = tls.DEFAULT_MAX_VERSION
      t.after(() => Object.assign(tls, { DEFAULT_MAX_VERSION: usual }))
      tls.DEFAULT_MAX_VERSION = 'TLSv1.2'
      const { cert, key } = issue('all')
      for (const given of [SECRET, { tls: { ca: cert, cert, key } }]) {
        assert.equal(await privilege(await listen(t, given), given), 'member')
      }
    })

    it('end at the dialer on timeout and on abort', async (t) => {
      const server = await bare(t, (stream) => stream.resume())
      const clock = manualClock()
      for (const [index, code] of ['RING_TIMEOUT', 'LEVEL_ABORTED'].entries()) {
        const controller = new AbortController()
        const dial = secure(SECRET, clock).connect(server.address, controller.signal)
        await until(() => clock.timers.size === 1 && server.accepted.length > index)
        if (code === 'RING_TIMEOUT') clock.advance(HANDSHAKE_TIMEOUT_MS)
        else controller.abort()
        await assert.rejects(dial, { code })
        await closed(server.accepted[index].stream)
        assert.equal(clock.timers.size, 0)
      }
    })

    it('end at the listener on timeout and on close, which spare finished ones', async (t) => {
      const clock = manualClock()
      const server = await listen(t, SECRET, clock)
      const { near, far } = await server.dial(secure(SECRET, clock))
      for (const end of [() => clock.advance(HANDSHAKE_TIMEOUT_MS), () => server.listener.close()]) {
        const silent = await transport.connect(server.address, never)
        const stalled = await transport.connect(server.address, never)
        stalled.write(Buffer.of(0x16, 3, 1))
        await until(() => clock.timers.size === 2)
        end()
        await Promise.all([closed(silent), closed(stalled)])
        assert.equal(clock.timers.size, 0)
      }
      const seen = record(far)
      near.write('alive')
      await until(() => seen.text() === 'alive')
    })

    it('are bounded, so that a member gets in among thousands of silent and rubbish streams', async (t) => {
      const clock = manualClock()
      const server = await listen(t, SECRET, clock)
      const openings = [[], [], [0x16, 3, 1, 0x20, 0], [0x16, ...Buffer.alloc(64, 0xff)], [...Buffer.from('GET /')]]
      const crowd = []
      while (crowd.length < 2000) {
        const streams = await Promise.all(Array.from({ length: 50 }, () => transport.connect(server.address, never)))
        for (const stream of streams) stream.resume().write(Buffer.from(openings[crowd.push(stream) % 5]))
        assert.ok(clock.timers.size <= MAX_HANDSHAKES)
      }
      await until(() => crowd.filter((stream) => !stream.destroyed).length <= MAX_HANDSHAKES)
      assert.ok(crowd[0].destroyed && !crowd.at(-1).destroyed)
      assert.equal(await privilege(server, SECRET), 'member')
      assert.equal(server.accepted.length, 1)
      await server.close()
      await Promise.all(crowd.map(closed))
      assert.equal(clock.timers.size, 0)
    })
  })

  describe(`certificates over ${name}`, { skip: noOpenssl, timeout: 60_000 }, () => {
    let ca
    let clientCa
    const holder = (issuer, trust) => {
      const { chain, key } = issue('holder', { issuer })
      return { tls: { ca: ca.cert, cert: chain, key, ...trust } }
    }
    before(() => {
      ca = issue('members')
      clientCa = issue('clients')
    })

    it('grant the privilege of the CA that signed', async (t) => {
      const server = await listen(t, holder(ca, { clientCa: Buffer.from(clientCa.cert) }))
      assert.equal(await privilege(server, holder(ca)), 'member')
      assert.equal(await privilege(server, holder(issue('middle', { issuer: ca, ca: true }))), 'member')
      assert.equal(await privilege(server, holder(clientCa)), 'client')
      const { near, far } = await server.dial(secure(holder(ca)))
      const seen = record(near)
      far.write('hello')
      await until(() => seen.text() === 'hello')
    })

    it('go on working after the caller wipes its buffers', async (t) => {
      const { tls } = holder(ca)
      const [cert, key] = [Buffer.from(tls.cert), Buffer.from(tls.key)]
      const server = await listen(t, { tls: { ...tls, cert, key } })
      cert.fill(0)
      key.fill(0)
      const signal = AbortSignal.timeout(10_000)
      assert.equal((await server.dial(secure({ tls }), signal)).privilege, 'member')
    })

    it('are refused from a namesake CA, from a mere holder, and from clients where none are admitted', async (t) => {
      const server = await listen(t, holder(ca))
      await turnedDown(server, holder(issue('members')))
      await turnedDown(server, holder(issue('leaf', { issuer: ca })))
      await turnedDown(server, holder(clientCa))
      await turnedDown(server, SECRET)
      const socket = await transport.connect(server.address, never)
      await closed(tls.connect({ socket, rejectUnauthorized: false }).on('error', assert.ifError).resume())
      assert.equal(server.accepted.length, 0)
    })

    it('must show a dialer that the listener is a member', async (t) => {
      const member = holder(ca, { clientCa: clientCa.cert })
      await turnedDown(await listen(t, holder(clientCa)), member)
      await turnedDown(await listen(t, holder(issue('members'))), member)
      await turnedDown(await listen(t, SECRET), member)
    })

    it("keep clients apart when their CA is signed by the members'", async (t) => {
      const below = issue('clients', { issuer: ca, ca: true })
      const member = holder(ca, { clientCa: below.cert + ca.cert })
      const server = await listen(t, member)
      assert.equal(await privilege(server, holder(below)), 'client')
      assert.equal(await privilege(server, member), 'member')
      await turnedDown(await listen(t, holder(below)), member)
    })
  })
}
