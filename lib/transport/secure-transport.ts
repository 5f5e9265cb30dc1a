import type { Duplex } from 'node:stream'
import type { Listener } from './transport.ts'

/** A member may do anything. A client may use data only. */
export type Privilege = 'member' | 'client'

/** Certificates with which the nodes prove themselves to each other, in place of a secret. */
export interface TlsOptions {
  /** PEM. Signs the members' certificates. */
  ca: string | Buffer
  /** PEM. This node's certificate. */
  cert: string | Buffer
  /** PEM. The private key of `cert`. */
  key: string | Buffer
  /** PEM. Signs certificates that admit data operations only. */
  clientCa?: string | Buffer
}

/** In each list the first secret is presented and all are accepted. */
export interface Credentials {
  secrets: readonly string[]
  clientSecrets: readonly string[]
  tls: TlsOptions | undefined
}

/** A transport whose streams are authenticated and encrypted. Each comes with an `error` listener attached. */
export interface SecureTransport {
  /** `accept` sees only streams whose handshake succeeded. Closing the listener destroys those still in theirs. */
  listen(address: string, accept: (stream: Duplex, privilege: Privilege) => void): Promise<Listener>
  /** The far end has proved that it is a member. Fails with `RING_AUTH` if either end turns the other down. */
  connect(address: string, signal: AbortSignal): Promise<Duplex>
}
