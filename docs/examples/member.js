// What the examples share: this process as one member of three. `node EXAMPLE.js a` starts member a.
import { join } from 'node:path'
import { RingLevel } from 'ring-level'

const { RING_ADDRESSES = '127.0.0.1:7401,127.0.0.1:7402,127.0.0.1:7403', RING_DATA = 'data', RING_SECRET } = process.env

export const id = process.argv[2]

export const db = new RingLevel(join(RING_DATA, `${id}`), {
  id,
  members: RING_ADDRESSES.split(',').map((address, index) => ({ id: 'abc'[index], address })),
  // Only loopback addresses can do without one.
  ...(RING_SECRET && { secret: RING_SECRET }),
})

console.log('waiting for the other members')
await db.ready({ timeout: Infinity })
