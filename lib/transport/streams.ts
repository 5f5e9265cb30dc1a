import { once } from 'node:events'
import type { Duplex } from 'node:stream'
import { onAbort } from '../base/abort.ts'
import { RingError } from '../base/errors.ts'

function closeOnError(this: Duplex): void {
  this.destroy()
}

/** An error closes the stream instead of reaching the process. TLS sockets report some and stay open. */
export function closingOnError<Stream extends Duplex>(stream: Stream): Stream {
  return stream.on('error', closeOnError)
}

/** Waits for the `event` that ends a dial. Only until then does `signal` destroy the stream. */
export function untilConnected(stream: Duplex, event: string, address: string, signal: AbortSignal): Promise<unknown> {
  const ignoreAbort = onAbort(signal, () => stream.destroy(dialAborted(address, signal)))
  return once(stream, event).finally(ignoreAbort)
}

export function dialAborted(address: string, signal: AbortSignal): RingError {
  return new RingError('LEVEL_ABORTED', `Connecting to ${JSON.stringify(address)} was aborted`, {
    cause: signal.reason,
  })
}

export function addressInUse(address: string, options?: ErrorOptions): RingError {
  return new RingError(
    'RING_CONFIG',
    `The address ${JSON.stringify(address)} is already in use. Stop whatever listens there, or choose another address`,
    options,
  )
}

/** Shaped like a socket's error, so that callers treat all transports alike. */
export function networkError(code: 'ECONNREFUSED' | 'ECONNRESET' | 'ETIMEDOUT', message: string): Error {
  return Object.assign(new Error(message), { code })
}
