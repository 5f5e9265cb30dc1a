import type { Duplex } from 'node:stream'
import { onAbort } from '../base/abort.ts'
import { addressInUse, closingOnError, dialAborted, networkError } from '../transport/streams.ts'
import type { Listener, Transport } from '../transport/transport.ts'
import { MemoryStream } from './memory-stream.ts'

interface Binding {
  name: string
  accept(stream: Duplex): void
}

interface Dial {
  from: string
  address: string
  succeed(stream: Duplex): void
  fail(error: Error): void
}

/**
 * A network inside one process, whose links a test can cut. A cut is silent: bytes, closes and dials wait as they
 * would in TCP, and go through on `heal()`.
 */
export class MemoryNetwork {
  readonly #bindings = new Map<string, Binding>()
  /** Who last listened on each address, so that a cut also hides that nobody does now. */
  readonly #hosts = new Map<string, string>()
  readonly #cuts = new Map<string, Set<string>>()
  readonly #isolated = new Set<string>()
  readonly #dials = new Set<Dial>()
  readonly #streams = new Set<MemoryStream>()
  #deliverable = new Set<MemoryStream>()
  #scheduled = false

  /** The network as the host called `name` sees it. Any string is an address. */
  transport(name: string): Transport {
    return {
      listen: async (address, accept) => this.#listen(address, { name, accept }),
      connect: (address, signal) => this.#connect(name, address, signal),
      isLocal: () => true,
    }
  }

  /** With `oneWay`, only what goes from `a` to `b` is held. A dial needs both directions. */
  cut(a: string, b: string, options: { oneWay?: boolean } = {}): void {
    this.#cuts.set(a, (this.#cuts.get(a) ?? new Set<string>()).add(b))
    if (!options.oneWay) this.cut(b, a, { oneWay: true })
  }

  /** Cuts `name` off from all others, also from those that appear later. */
  isolate(name: string): void {
    this.#isolated.add(name)
  }

  /** Ends every cut and isolation. */
  heal(): void {
    this.#cuts.clear()
    this.#isolated.clear()
    for (const stream of this.#streams) this.#notify(stream)
    if (this.#dials.size > 0) this.#schedule()
  }

  /** Ends every listener, dial and stream of `name`, as the kernel does for a killed process. */
  disconnect(name: string): void {
    for (const [address, binding] of this.#bindings) if (binding.name === name) this.#bindings.delete(address)
    for (const dial of this.#dials) {
      if (dial.from === name) dial.fail(networkError('ECONNRESET', `${JSON.stringify(name)} was disconnected`))
    }
    for (const stream of this.#streams) if (stream.from === name) stream.destroy()
  }

  #listen(address: string, binding: Binding): Listener {
    if (this.#bindings.has(address)) throw addressInUse(address)
    this.#bindings.set(address, binding)
    this.#hosts.set(address, binding.name)
    if (this.#dials.size > 0) this.#schedule()
    return {
      close: async () => {
        // After a disconnect, the address may belong to a successor.
        if (this.#bindings.get(address) === binding) this.#bindings.delete(address)
      },
    }
  }

  #connect(from: string, address: string, signal: AbortSignal): Promise<Duplex> {
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw dialAborted(address, signal)
      const ignoreAbort = onAbort(signal, () => dial.fail(dialAborted(address, signal)))
      const settling =
        <Outcome>(settle: (outcome: Outcome) => void) =>
        (outcome: Outcome) => {
          this.#dials.delete(dial)
          ignoreAbort()
          settle(outcome)
        }
      const dial: Dial = { from, address, succeed: settling<Duplex>(resolve), fail: settling<Error>(reject) }
      this.#dials.add(dial)
      this.#schedule()
    })
  }

  #passes(from: string, to: string): boolean {
    if (from !== to && (this.#isolated.has(from) || this.#isolated.has(to))) return false
    return !this.#cuts.get(from)?.has(to)
  }

  readonly #notify = (stream: MemoryStream): void => {
    if (stream.isFinished) {
      this.#streams.delete(stream)
    } else if (this.#passes(stream.from, stream.to)) {
      this.#deliverable.add(stream)
      this.#schedule()
    }
  }

  /** One hop to a turn of the event loop, so that timers and I/O get theirs. */
  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    setImmediate(() => {
      this.#scheduled = false
      const deliverable = this.#deliverable
      this.#deliverable = new Set()
      for (const dial of [...this.#dials]) if (this.#dials.has(dial)) this.#answer(dial)
      for (const stream of deliverable) if (this.#passes(stream.from, stream.to)) stream.deliver()
    })
  }

  #answer(dial: Dial): void {
    const host = this.#hosts.get(dial.address) ?? dial.address
    if (!this.#passes(dial.from, host) || !this.#passes(host, dial.from)) return
    const binding = this.#bindings.get(dial.address)
    if (!binding) {
      dial.fail(networkError('ECONNREFUSED', `Nobody listens on ${JSON.stringify(dial.address)}`))
      return
    }
    const [near, far] = MemoryStream.pair(dial.from, host, this.#notify)
    this.#streams.add(closingOnError(near)).add(closingOnError(far))
    dial.succeed(near)
    binding.accept(far)
  }
}
