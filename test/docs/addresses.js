// Moves the manual's addresses to free ports of this machine, so that no example reaches anything but the test's own.
import assert from 'node:assert/strict'
import { freeAddress } from '../../docs/examples/demo/fleet.js'

const ADDRESS = /\b(?:127\.0\.0\.1|localhost|10\.0\.0\.\d+|\w+\.internal):\d+/g
const spellingOf = (address) => address.replace('localhost', '127.0.0.1')

/** `moves` holds where each address has gone, and gains a free one for each that it lacks. */
export async function moveAddresses(code, moves) {
  for (const [address] of code.matchAll(ADDRESS)) moves[spellingOf(address)] ??= await freeAddress()
  const moved = code.replace(ADDRESS, (address) => moves[spellingOf(address)])
  assert.doesNotMatch(moved, /\b10\.0\.0\.|\.internal\b|\b0\.0\.0\.0\b/, 'An address has not been moved')
  return moved
}

export const portOf = (address) => address.split(':')[1]
