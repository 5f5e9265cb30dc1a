import { Duplex } from 'node:stream'
import { networkError } from '../transport/streams.ts'

/** What a kernel would buffer before it holds a writer up. */
const WINDOW_BYTES = 256 * 1024
const SEGMENT_BYTES = 64 * 1024

type Done = (error?: Error) => void

/** One end of a connection. Unlike `stream.duplexPair`, it holds its bytes and its close until `deliver` is called. */
export class MemoryStream extends Duplex {
  readonly from: string
  readonly to: string
  readonly #notify: (stream: MemoryStream) => void
  #peer: MemoryStream = this
  #outbox: Buffer[] = []
  #outboxBytes = 0
  #heldWrite: Done | undefined
  #ending = false
  #hasRoom = true
  #sawEnd = false
  #peerGone = false

  /** `notify` is called with a stream that may have something to deliver. */
  static pair(a: string, b: string, notify: (stream: MemoryStream) => void): [MemoryStream, MemoryStream] {
    const near = new MemoryStream(a, b, notify)
    const far = new MemoryStream(b, a, notify)
    near.#peer = far
    far.#peer = near
    return [near, far]
  }

  private constructor(from: string, to: string, notify: (stream: MemoryStream) => void) {
    super({ allowHalfOpen: false })
    this.from = from
    this.to = to
    this.#notify = notify
  }

  /** Whether both ends are destroyed, so that nothing is left to deliver. */
  get isFinished(): boolean {
    return this.destroyed && this.#peer.destroyed
  }

  deliver(): void {
    const peer = this.#peer
    // Only what was written before this turn, or a reader that answers at once could keep the loop here.
    const segments = this.#outbox
    this.#outbox = []
    let sent = 0
    for (const segment of segments) {
      if (!peer.#hasRoom && !peer.destroyed && !this.destroyed) break
      sent++
      this.#outboxBytes -= segment.length
      peer.#receive(segment)
    }
    this.#outbox = segments.slice(sent).concat(this.#outbox)

    if (this.#outbox.length === 0 && (this.#ending || this.destroyed)) peer.#receiveEnd(this.destroyed)
    if (this.#outboxBytes < WINDOW_BYTES) this.#releaseWrite()
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    if (this.#peerGone) {
      done(this.#reset())
      return
    }
    // A copy, because the writer may reuse its buffers once we call back.
    const bytes = Buffer.concat(writes.map(({ chunk }) => chunk))
    for (let at = 0; at < bytes.length; at += SEGMENT_BYTES) this.#outbox.push(bytes.subarray(at, at + SEGMENT_BYTES))
    this.#outboxBytes += bytes.length
    this.#notify(this)
    if (this.#outboxBytes < WINDOW_BYTES) done()
    else this.#heldWrite = done
  }

  override _read(): void {
    this.#hasRoom = true
    if (this.#peer.#outbox.length > 0) this.#notify(this.#peer)
  }

  override _final(done: Done): void {
    this.#ending = true
    this.#notify(this)
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#releaseWrite(error ?? this.#reset())
    this.#notify(this)
    this.#notify(this.#peer)
    done(error)
  }

  #receive(segment: Buffer): void {
    if (this.destroyed) return
    this.#hasRoom = false
    if (this.push(segment)) this.#hasRoom = true
  }

  #receiveEnd(peerGone: boolean): void {
    if (this.destroyed) return
    if (!this.#sawEnd) {
      this.#sawEnd = true
      this.push(null)
      // Like a socket, it ends without a reader if nothing is left to read.
      this.read(0)
    }
    this.#peerGone = peerGone
    if (peerGone && this.#heldWrite) this.#releaseWrite(this.#reset())
  }

  #releaseWrite(error?: Error): void {
    const done = this.#heldWrite
    this.#heldWrite = undefined
    done?.(error)
  }

  #reset(): Error {
    return networkError('ECONNRESET', `The stream to ${JSON.stringify(this.to)} is closed`)
  }
}
