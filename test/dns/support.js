import { execFile } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { promisify } from 'node:util'
import { freeAddress } from '../transport/support.js'

/** Free for both TCP and UDP. */
export async function freePort() {
  for (;;) {
    const port = Number((await freeAddress()).split(':')[1])
    const socket = createSocket('udp4').bind(port, '127.0.0.1')
    const free = await once(socket, 'listening').then(Boolean, () => false)
    await once(socket.close(), 'close')
    if (free) return port
  }
}

export async function dig(port, ...args) {
  const { stdout } = await promisify(execFile)('dig', ['-r', '@127.0.0.1', '-p', String(port), ...args])
  return stdout
}

export const addressOf = async (port, name, ...args) => (await dig(port, name, '+short', ...args)).trim()
