// Bun and Deno have `node:tls`, but pass over some of it in silence, which would look like wrong credentials.
// They are tried and not told by version, so one that gains a feature works at once.
import { Duplex } from 'node:stream'
import { connect, createServer } from 'node:tls'
import { deferred } from '../base/async.ts'
import { RingError } from '../base/errors.ts'
import { TLS_1_3 } from './handshake.ts'

const { bun, deno } = process.versions
const OTHER_RUNTIME = (bun && `Bun ${bun}`) || (deno && `Deno ${deno}`)

export async function requirePresharedKeys(): Promise<void> {
  if (!OTHER_RUNTIME || (await offersPresharedKey())) return
  throw new RingError(
    'RING_CONFIG',
    `${OTHER_RUNTIME} lacks TLS with a pre-shared key, which \`secret\` and \`clientSecret\` need. ` +
      'Give every node `tls` instead, or run this one on Node',
  )
}

export function requireTlsListener(): void {
  if (!OTHER_RUNTIME || createServer({}).listenerCount('connection') > 0) return
  throw new RingError(
    'RING_CONFIG',
    `${OTHER_RUNTIME} cannot accept TLS on a stream that is already open, which a member with \`tls\` needs. ` +
      'Upgrade it, or run this member on Node',
  )
}

/** Begins a handshake on a stream that leads nowhere. The key is asked for before the first bytes are sent. */
async function offersPresharedKey(): Promise<boolean> {
  const offered = deferred<boolean>()
  const raw = new Duplex({ read() {}, write: () => offered.resolve(false) })
  const socket = connect({
    ...TLS_1_3,
    socket: raw,
    pskCallback() {
      offered.resolve(true)
      return { identity: 'trial', psk: Buffer.alloc(32) }
    },
  })
  socket.on('error', () => offered.resolve(false))
  try {
    return await offered.promise
  } finally {
    socket.destroy()
    raw.destroy()
  }
}
