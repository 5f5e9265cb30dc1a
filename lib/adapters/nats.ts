import { randomBytes } from 'node:crypto'
import type { Msg, NatsConnection, PermissionViolationError, Subscription } from '@nats-io/transport-node'
import pTimeout from 'p-timeout'
import { configError } from '../api/errors.ts'
import { refuseUnknown } from '../api/option-names.ts'
import { ignore } from '../base/async.ts'
import { codeOf, isError, messageOf, RingError } from '../base/errors.ts'
import { addressInUse, closingOnError, dialAborted, untilConnected } from '../transport/streams.ts'
import type { Transport } from '../transport/transport.ts'
import { Kind, NatsStream, reset } from './nats-stream.ts'
import { reconnectIfHung } from './nats-watchdog.ts'

/** The options of `natsTransport`. */
export interface NatsTransportOptions {
  /** Every subject used starts with it. The same on all nodes. Default: `ring-level`. */
  prefix?: string
  /** Milliseconds. A stream closes after five without a message. The same on all nodes. Default: 1000. */
  heartbeatInterval?: number
}

// The server closes a connection that sends too long a subject, and the connection is the application's.
const MAX_ADDRESS_BYTES = 512
const PREFIX = /^(?=.{1,256}$)[\w-]+(?:\.[\w-]+)*$/
const INBOX_ID = /^[\da-f]{32}$/

/**
 * Byte streams through NATS, for nodes that cannot dial each other. Any text is an address. The connection stays the
 * caller's to close. There is no `isLocal`: others can subscribe to anything, so a `secret` or `tls` is required.
 */
export function natsTransport(connection: NatsConnection, options: NatsTransportOptions = {}): Transport {
  const { prefix, heartbeatInterval } = validate(connection, options)
  const inboxes = `${prefix}.stream.`
  const newInbox = () => inboxes + randomBytes(16).toString('hex')
  const isInbox = (subject: string) => subject.startsWith(inboxes) && INBOX_ID.test(subject.slice(inboxes.length))
  const isOver = () => connection.isClosed() || connection.isDraining()

  function subjectOf(address: string): string {
    const bytes = Buffer.from(address)
    if (bytes.length === 0 || bytes.length > MAX_ADDRESS_BYTES) {
      throw new RingError('RING_CONFIG', `An address on NATS has ${bytes.length} bytes. Use 1 to ${MAX_ADDRESS_BYTES}`)
    }
    // Encoded, so that dots, wildcards and line breaks mean nothing.
    return `${prefix}.listen.${bytes.toString('base64url')}`
  }

  function unusable(action: string, address: string, cause: unknown): RingError {
    return new RingError(
      'RING_CONFIG',
      `Cannot ${action} ${JSON.stringify(address)}: ${messageOf(cause)}. ` +
        `Check that the NATS connection is open and may use the subjects ${prefix}.>`,
      { cause },
    )
  }

  function newStream(): NatsStream {
    const stream = closingOnError(new NatsStream(connection, newInbox(), heartbeatInterval))
    const streams = streamsOf(connection).add(stream)
    return stream.once('close', () => {
      streams.delete(stream)
      if (codeOf(stream.errored) === 'ETIMEDOUT') reconnectIfHung(connection, heartbeatInterval)
    })
  }

  /** NATS lets any number subscribe to a subject, so we ask. Two that start at the same moment can miss each other. */
  async function isTaken(address: string): Promise<boolean> {
    const subject = subjectOf(address)
    const request = { noMux: true, reply: newInbox(), timeout: heartbeatInterval }
    // The client never settles such a request if the connection closes meanwhile.
    const answer = await withinBeat(connection.request(subject, Buffer.of(Kind.probe), request)).catch((error) => {
      if (isDenial(error.cause)) throw unusable('listen on', address, error.cause)
    })
    return answer !== undefined
  }

  /** Waits until the server has seen what we sent. If it is away, the client replays its subscriptions later. */
  function roundTrip(): Promise<void> {
    return withinBeat(connection.flush()).catch(ignore)
  }

  function withinBeat<T>(promise: Promise<T>): Promise<T | undefined> {
    return pTimeout(promise, { milliseconds: heartbeatInterval, message: false })
  }

  return {
    async listen(address, accept) {
      const subject = subjectOf(address)
      if (await isTaken(address)) throw addressInUse(address)

      function answer({ data, reply }: Msg): void {
        // Anyone can write here, and must not get us to publish on the application's own subjects.
        if (!reply || !isInbox(reply) || isOver()) return
        if (data[0] === Kind.probe) connection.publish(reply, Buffer.of(Kind.probe))
        if (data[0] !== Kind.open) return
        const stream = newStream()
        stream.accept(reply)
        if (!stream.destroyed) accept(stream)
      }

      let subscription: Subscription | undefined
      let refusal: Error | undefined
      let retry: NodeJS.Timeout | undefined
      function subscribe(): void {
        subscription = connection.subscribe(subject, {
          callback(error, message) {
            if (!error) return answer(message)
            // The client forgets a subscription that the server refuses, and the permission may come back.
            refusal = error
            retry = setTimeout(() => isOver() || subscribe(), heartbeatInterval).unref()
          },
        })
      }
      const close = async () => {
        clearTimeout(retry)
        subscription?.unsubscribe()
        await roundTrip()
      }
      try {
        subscribe()
        await roundTrip()
        if (refusal) throw refusal
      } catch (cause) {
        await close()
        throw unusable('listen on', address, cause)
      }
      return { close }
    },

    async connect(address, signal) {
      if (signal.aborted) throw dialAborted(address, signal)
      const subject = subjectOf(address)
      if (isOver()) throw unusable('dial', address, new Error('the connection is closed'))
      const stream = newStream()
      const accepted = untilConnected(stream, 'accepted', address, signal)
      stream.dial(subject, isInbox)
      reconnectIfHung(connection, heartbeatInterval)
      await accepted.catch((error) => Promise.reject(isDenial(error) ? unusable('dial', address, error) : error))
      return stream
    },
  }
}

const openStreams = new WeakMap<NatsConnection, Set<NatsStream>>()

/** One watcher to a connection, since the client's types offer no way to stop one. It holds no timer or socket. */
function streamsOf(connection: NatsConnection): Set<NatsStream> {
  const known = openStreams.get(connection)
  if (known) return known
  const streams = new Set<NatsStream>()
  openStreams.set(connection, streams)

  const closeAll = (cause: string) => {
    for (const stream of streams) stream.destroy(reset(cause))
  }
  const watch = async () => {
    // The client reconnects by itself, but what was sent meanwhile is lost, dials included.
    for await (const status of connection.status()) {
      if (status.type === 'disconnect' || status.type === 'reconnect') closeAll('the connection was lost')
      // A refused publish is reported nowhere else.
      if (status.type === 'error' && isDenial(status.error)) {
        for (const stream of streams) if (stream.dialing === status.error.subject) stream.destroy(status.error)
      }
    }
  }
  const onClosed = () => closeAll('the connection is closed')
  watch().then(onClosed, onClosed)
  return streams
}

/** By name, since the client is the application's and only its types are imported. */
function isDenial(error: unknown): error is PermissionViolationError {
  return isError(error) && error.name === 'PermissionViolationError'
}

function validate(connection: NatsConnection, options: NatsTransportOptions): Required<NatsTransportOptions> {
  const { prefix = 'ring-level', heartbeatInterval = 1000 } = options
  if (typeof connection?.subscribe !== 'function') {
    throw configError('natsTransport needs a NATS connection. Pass the result of `await connect()`')
  }
  refuseUnknown(options, ['prefix', 'heartbeatInterval'], 'natsTransport')
  if (typeof prefix !== 'string' || !PREFIX.test(prefix)) {
    throw configError('`prefix` is no plain subject. Use up to 256 letters, digits, _ and -, with dots between tokens')
  }
  if (!Number.isInteger(heartbeatInterval) || heartbeatInterval < 1 || heartbeatInterval > 60_000) {
    throw configError('`heartbeatInterval` is out of range. Give whole milliseconds from 1 to 60000')
  }
  return { prefix, heartbeatInterval }
}
