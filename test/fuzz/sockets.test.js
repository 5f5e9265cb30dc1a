import { once } from 'node:events'
import { connect } from 'node:net'
import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { writeFrame } from '../../lib/cluster/frame.ts'
import { withCluster } from '../processes/cluster.js'
import { Load } from '../processes/load.js'
import { Dice } from '../sim/dice.js'
import { hex, mutate, noise } from './mutate.js'

const SOCKETS = 2000
const AT_ONCE = 50

/** Half say nothing. The rest send noise, the start of TLS, HTTP, a spoiled frame, or a header that promises much. */
function rubbish(dice) {
  if (dice.chance(0.5)) return undefined
  return dice.pick([
    () => noise(dice, dice.int(1, 2000)),
    () => Buffer.concat([hex('160301 0200 01'), noise(dice, dice.int(0, 600))]),
    () => Buffer.from('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n'),
    () => mutate(dice, writeFrame([{ type: 'map', map: '{"version":99}' }])),
    () => hex('d2 00000400 00000000'),
  ])()
}

for (const secure of [true, false]) {
  test(`${SOCKETS} sockets of silence and rubbish do not disturb a cluster ${secure ? 'with' : 'without'} a secret`, () =>
    withCluster({ secure, parts: 6 }, async (cluster) => {
      const [host, port] = cluster.members[0].address.split(':')
      const dice = new Dice(3)
      const open = new Set()
      async function intrude() {
        const socket = connect({ host, port: Number(port) }).on('error', () => {})
        const bytes = rubbish(dice)
        open.add(socket.resume().on('close', () => open.delete(socket)))
        await once(socket, 'connect')
        if (bytes) socket.write(bytes)
      }

      try {
        const load = new Load().on(cluster.node('n1'))
        for (let count = 0; count < SOCKETS; count += AT_ONCE) {
          await Promise.all(Array.from({ length: AT_ONCE }, intrude))
          await load.advance(1)
        }
        const client = await cluster.start('client', { seeds: [cluster.members[0].address], parts: undefined })
        await load.stop()
        await load.assertKeptBy(client)
        await until('the member has hung up on every one', () => open.size === 0)
        await cluster.healthy()
      } finally {
        for (const socket of open) socket.destroy()
      }
    }))
}
