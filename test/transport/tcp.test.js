import assert from 'node:assert/strict'
import dns from 'node:dns'
import { Socket } from 'node:net'
import { describe, it } from 'node:test'
import { tcpTransport } from '../../lib/transport/tcp.ts'
import { conformance } from './conformance.js'
import { closed, freeAddress, never, serve } from './support.js'

describe('TCP', () => {
  conformance({ a: tcpTransport, b: tcpTransport, address: freeAddress })

  it('dials a name', async (t) => {
    const address = (await freeAddress()).replace('127.0.0.1', 'localhost')
    await assert.rejects(tcpTransport.connect(address, never), { message: /ECONNREFUSED/ })
    const { near, far } = await (await serve(t, tcpTransport, address)).dial(tcpTransport)
    assert.equal(near.localPort, far.remotePort)
  })

  it('looks a name up once, however many dials give up on it meanwhile', async (t) => {
    const lookup = t.mock.method(dns, 'lookup', () => {})
    for (let n = 0; n < 5; n++) {
      const controller = new AbortController()
      const dial = tcpTransport.connect('dead.invalid:7400', controller.signal)
      controller.abort()
      await assert.rejects(dial, { code: 'LEVEL_ABORTED' })
    }
    assert.equal(lookup.mock.callCount(), 1)
  })

  it('rejects a malformed address', async () => {
    await assert.rejects(tcpTransport.listen('localhost', assert.fail), { code: 'RING_CONFIG' })
    await assert.rejects(tcpTransport.connect('localhost', never), { code: 'RING_CONFIG' })
  })

  it('takes a socket that reached itself for a refusal, and leaves the port free', async (t) => {
    const address = await freeAddress()
    const { connect } = Socket.prototype
    // The kernel picks this port by itself once in some thousands of dials.
    const mock = t.mock.method(Socket.prototype, 'connect', function ([options]) {
      return connect.call(this, { ...options, localAddress: options.host, localPort: options.port })
    })
    const dial = tcpTransport.connect(address, never).then((socket) => socket.destroy())
    await assert.rejects(dial, { code: 'ECONNREFUSED' })
    mock.mock.restore()
    await (await serve(t, tcpTransport, address)).dial(tcpTransport)
  })

  it('survives a reset that nobody listens for', async (t) => {
    const { near, far } = await (await serve(t, tcpTransport, await freeAddress())).dial(tcpTransport)
    near.resetAndDestroy()
    await closed(far)
    assert.equal(far.errored.code, 'ECONNRESET')
  })
})
