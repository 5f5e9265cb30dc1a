import assert from 'node:assert/strict'
import { PassThrough } from 'node:stream'
import { test } from 'node:test'
import { readFrame } from '../../lib/cluster/frame.ts'
import { Link } from '../../lib/cluster/link.ts'
import { Relay } from '../../lib/cluster/relay.ts'

const writes = [{ key: 'k', value: Buffer.alloc(16 * 1024 * 1024), ttl: 0, expiresAt: 0 }]
const large = { type: 'write', caller: 1, sequence: 1, lowest: 1, since: 0, checks: [], writes }

/** Node 1, with links to 2 and 3 that nobody reads. */
function stalled() {
  const peers = new Map()
  for (const node of [2, 3]) {
    const stream = new PassThrough()
    const written = []
    stream.write = (bytes) => written.push(bytes)
    const link = new Link(stream, { now: () => 0 }, { flush: () => () => {} }, { drained() {}, closed() {} })
    link.trust(2)
    peers.set(node, { link, written })
  }
  return { peers, relay: new Relay({ self: 1 }, { reached: () => undefined }, peers) }
}

test('a candidate that fetches large entries of many parts at once keeps its link', () => {
  const { peers, relay } = stalled()
  const [previous, entries] = [{ epoch: 1, index: 0 }, [{ epoch: 1, time: 1, command: large }]]
  for (let part = 0; part < 13; part++) relay.send(2, { type: 'fetched', part, epoch: 2, after: 0, previous, entries })
  assert.equal(peers.get(2).link.closed, false)
})

test('a relay with no room for a large write tells its sender', () => {
  const { peers, relay } = stalled()
  const write = (id, command) => ({ type: 'write', id, part: 0, command, ticket: 0, manner: 'plain', again: false })
  for (const id of [1, 2, 3, 4]) relay.forward(3, 2, write(id, large))
  relay.forward(3, 2, write(5, { type: 'empty' }))
  peers.get(3).link.flush()
  assert.deepEqual(readFrame(Buffer.concat(peers.get(3).written)), [{ type: 'declined', id: 4, reason: 'busy' }])
})
