import assert from 'node:assert/strict'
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

  it('rejects a malformed address', async () => {
    await assert.rejects(tcpTransport.listen('localhost', assert.fail), { code: 'RING_CONFIG' })
    await assert.rejects(tcpTransport.connect('localhost', never), { code: 'RING_CONFIG' })
  })

  it('survives a reset that nobody listens for', async (t) => {
    const { near, far } = await (await serve(t, tcpTransport, await freeAddress())).dial(tcpTransport)
    near.resetAndDestroy()
    await closed(far)
    assert.equal(far.errored.code, 'ECONNRESET')
  })
})
