import type { Store } from '../../api/types/store.ts'
import { decode, encode, offsetIn } from './codec.ts'
import type { Report, Socket } from './types.ts'

/** How often `socket.data` is looked at, since a change to it cannot be observed. */
const CHECK_MS = 5000

export interface SessionState {
  nsp: string
  sid: string
  rooms: string[]
  data: unknown
}

export interface StoredSession {
  /** How often the client has come back. A socket of an earlier generation may not write the record. */
  generation: number
  /** Absent once the session has ended for good. */
  state?: SessionState | undefined
  /** How far the instance had read the topic, and the last offset that it had sent to the client by then. */
  position?: number | undefined
  lastSent?: number | undefined
}

export interface RecordContext {
  sessions: Store<string, string>
  namespace: string
  /** For how long a client may stay away. */
  duration: number
  position(): number | undefined
  report: Report
}

class Superseded extends Error {}

/** Keeps a connected socket's session in the store, because an instance that is killed cannot save it afterwards. */
export class SessionRecord {
  readonly #context: RecordContext
  readonly #socket: Socket
  readonly #key: string
  readonly generation: number
  readonly #timer: NodeJS.Timeout
  #writing = Promise.resolve()
  #next: { text: string; ttl: number } | undefined
  #saved = ''
  #savedAt = 0
  #lastSent: number | undefined
  #checkDue = false
  #stopped = false

  constructor(context: RecordContext, socket: Socket, key: string, generation: number) {
    this.#context = context
    this.#socket = socket
    this.#key = key
    this.generation = generation
    this.#timer = setInterval(() => this.#check(), Math.min(CHECK_MS, context.duration / 4)).unref()
    socket.onAny(() => this.checkSoon())
    socket.onAnyOutgoing((...data) => {
      this.#lastSent = offsetIn(data.at(-1)) ?? this.#lastSent
    })
    this.checkSoon()
  }

  /** After the handlers of this turn. */
  checkSoon(): void {
    if (this.#checkDue) return
    this.#checkDue = true
    setImmediate(() => {
      this.#checkDue = false
      this.#check()
    })
  }

  /** The last write. Only a client that is `recoverable` can have the session back. */
  end(recoverable: boolean): Promise<void> {
    if (!this.#stopped) this.#save(recoverable ? this.#state() : undefined, this.#context.duration)
    this.stop()
    return this.#writing
  }

  stop(): void {
    this.#stopped = true
    clearInterval(this.#timer)
  }

  #state(): SessionState {
    const { id, rooms, data } = this.#socket
    return { nsp: this.#context.namespace, sid: id, rooms: [...rooms], data }
  }

  /** The record is renewed early enough to last a whole `duration` from any moment at which the instance may die. */
  #check(): void {
    if (this.#stopped) return
    const { duration, report } = this.#context
    try {
      const state = this.#state()
      const text = encode(state)
      if (text === this.#saved && performance.now() - this.#savedAt < duration / 2) return
      this.#saved = text
      this.#savedAt = performance.now()
      this.#save(state, 2 * duration)
    } catch (error) {
      report(error)
      void this.end(false)
    }
  }

  /** One write is under way at a time, and only the latest waits for it. */
  #save(state: SessionState | undefined, ttl: number): void {
    const stored: StoredSession = {
      generation: this.generation,
      position: this.#context.position(),
      lastSent: this.#lastSent,
    }
    const isWaiting = this.#next !== undefined
    try {
      this.#next = { text: encode({ ...stored, state }), ttl }
    } catch (error) {
      this.#context.report(error)
      this.#next = { text: encode(stored), ttl }
    }
    if (!isWaiting) this.#writing = this.#writing.then(() => this.#write())
  }

  async #write(): Promise<void> {
    const next = this.#next
    this.#next = undefined
    if (!next) return
    const replace = (before: string | undefined) => {
      if (before !== undefined && decode<StoredSession>(before).generation > this.generation) throw new Superseded()
      return next.text
    }
    try {
      await this.#context.sessions.update(this.#key, replace, { ttl: next.ttl })
    } catch (error) {
      this.#saved = ''
      if (error instanceof Superseded) this.stop()
      else this.#context.report(error)
    }
  }
}
