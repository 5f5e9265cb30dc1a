import type { Duplex } from 'node:stream'

/**
 * Ordered byte streams between addresses. Encryption, privileges and framing sit above it.
 *
 * A stream delivers bytes in order, without gaps or repeats, or else closes. `write` returns false while the far end
 * is not keeping up, and `destroy()` on one end closes the other if it can be reached.
 */
export interface Transport {
  /** Resolves once others can connect to `address`. `accept` is called with each of their streams. */
  listen(address: string, accept: (stream: Duplex) => void): Promise<Listener>
  /** `signal` ends an attempt that is under way; it has no effect on a stream already returned. */
  connect(address: string, signal: AbortSignal): Promise<Duplex>
  /** Whether only this machine can use `address`. Where it is absent or says no, a secret or `tls` is required. */
  isLocal?(address: string): boolean
}

/** What a transport's `listen` gives. */
export interface Listener {
  /** Stops accepting. Resolves once the address is free, provided that the accepted streams have been destroyed. */
  close(): Promise<void>
}
