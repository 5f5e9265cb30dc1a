import { getHeapStatistics } from 'node:v8'
import { type ResourceLimits, Worker } from 'node:worker_threads'
import { deferred, ignore, Timers } from '../base/async.ts'
import { closedError, messageOf } from '../base/errors.ts'
import { FOREVER } from '../base/waits.ts'
import type { NodeConfig, Participant, RestoreTurns } from '../node/config.ts'
import { lockStore } from '../node/lock-store.ts'
import type { RestoreReport } from '../placement/restore.ts'
import type { Call } from '../routing/data-plane.ts'
import { Directory } from '../storage/directory.ts'
import { type Batch, forEachIn, Outbox } from './channel.ts'
import { unpackError } from './errors.ts'
import { endBeforeExit } from './exit.ts'
import { toApplication, toNode } from './messages.ts'
import { NodeCalls, NodeLostError } from './node-calls.ts'
import { RemoteDataPlane } from './remote-data-plane.ts'
import type { Setup } from './setup.ts'

/** A thread that ends again soon after its start is restarted after a pause, which doubles up to the longest. */
const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 10_000
/** The call that opens the node. Every other call has a higher number. */
const OPEN = 0
/** With a limit of 2 GiB or more, V8 lets a heap grow to four times what is alive in it, and below that to twice. */
const MAX_HEAP_MIB = 2000

type Application = Pick<NodeConfig, 'clock' | 'logger' | 'emit' | 'discover'>

/** The thread ended before it had loaded its program, and so before it had touched anything. */
export class LoadError extends Error {}

/** In the application's thread: a node that runs in a worker thread, and is restarted from its disk if that ends. */
export class WorkerNode implements Participant, RestoreTurns {
  readonly #file: URL
  readonly #application: Application
  readonly #calls: NodeCalls
  readonly #timers: Timers
  /** Locked from this thread, so that no other handle takes it between one worker and the next. */
  #directory: Directory | undefined
  /** Present while its node is open. */
  #worker: Worker | undefined
  #supervising: Promise<void> | undefined
  #hasLeft = false
  readonly data: RemoteDataPlane

  static async open(file: URL, application: Application, setup: Setup): Promise<WorkerNode> {
    const node = new WorkerNode(file, application)
    if (setup.node.type === 'member') {
      node.#directory = new Directory(setup.node.location)
      await lockStore(node.#directory, setup.node.config.createIfMissing)
    }
    try {
      const { ended } = await node.#start(setup)
      node.#supervising = node.#supervise(setup, ended)
      return node
    } catch (error) {
      await node.#directory?.unlock().catch(ignore)
      throw error
    }
  }

  private constructor(file: URL, application: Application) {
    this.#file = file
    this.#application = application
    this.#calls = new NodeCalls(application.clock)
    this.#timers = new Timers(application.clock)
    this.data = new RemoteDataPlane(this.#calls)
  }

  locate(key: string, call: Call) {
    return this.#calls.demand('locate', key, call)
  }

  status(call: Call) {
    return this.#calls.demand('status', undefined, call)
  }

  stats(versions: number[], call: Call) {
    return this.#calls.demand('stats', versions, call)
  }

  remove(id: string, call: Call): Promise<void> {
    return this.#calls.demand('remove', id, call)
  }

  settled(call: Call): Promise<void> {
    return this.#calls.demand('settled', undefined, call)
  }

  async leave(call: Call): Promise<void> {
    await this.#calls.demand('leave', undefined, call)
    this.#hasLeft = true
  }

  safeToStop(id: string | undefined, call: Call) {
    return this.#calls.demand('safeToStop', id, call)
  }

  takeRestoreTurn(call: Call): Promise<boolean> {
    return this.#calls.demand('takeRestoreTurn', undefined, call)
  }

  reportRestore(report: RestoreReport, call: Call): Promise<boolean> {
    return this.#calls.demand('reportRestore', report, call)
  }

  close(): Promise<void> {
    return this.#stop('close')
  }

  /** Stops as a killed process would, with no hand-over and no flush. */
  crash(): Promise<void> {
    return this.#stop('crash')
  }

  async #stop(method: 'close' | 'crash'): Promise<void> {
    this.#timers.stop()
    try {
      if (this.#worker) await this.#calls.demand(method, undefined, FOREVER)
    } catch (error) {
      // What it had acknowledged is on its disk, and the rest of closing only saves time later.
      if (!(error instanceof NodeLostError)) throw error
    } finally {
      this.#calls.close(closedError())
      await this.#worker?.terminate()
      await this.#supervising
      await this.#directory?.unlock()
    }
  }

  /** Resolves once the node is open. If it fails, its thread has ended. `ended` tells why the thread did. */
  async #start(setup: Setup): Promise<{ ended: Promise<string> }> {
    const { clock, logger, emit, discover } = this.#application
    // The application's flags, such as --input-type, are for its own entry point.
    const worker = new Worker(this.#file, { execArgv: [], name: 'ring-level', resourceLimits: heapLimits() })
    if (setup.node.type === 'member') endBeforeExit(worker)
    const outbox = new Outbox(worker, clock, toNode)
    const [opened, ended] = [deferred(), deferred<string>()]
    let cause: unknown
    let loaded = false
    worker.on('error', (error) => {
      cause ??= error
    })
    worker.on('exit', (code) => {
      const reason = cause === undefined ? `it was stopped, with exit code ${code}` : messageOf(cause)
      const trouble = `The node's thread has ended: ${reason}.`
      this.#worker = undefined
      this.#calls.disconnect(trouble)
      opened.reject(loaded ? (cause ?? new Error(trouble)) : new LoadError(`the worker failed to load: ${reason}`))
      ended.resolve(reason)
    })
    const askDiscover = (id: number) =>
      discover?.().then(
        (addresses) => outbox.send({ type: 'discovered', id, addresses, trouble: '' }),
        (error) => outbox.send({ type: 'discovered', id, addresses: [], trouble: messageOf(error) }),
      )
    worker.on('message', (batch: Batch) =>
      forEachIn(batch, toApplication, (message) => {
        if (message.type === 'loaded') loaded = true
        else if (message.type === 'discover') void askDiscover(message.id)
        else if (message.type === 'log') logger[message.level](message.fields, message.message)
        else if (message.type === 'event') emit(message.name, message.event as never)
        else if (message.id !== OPEN) this.#calls.receive(message)
        else if (message.type === 'done') opened.resolve()
        else opened.reject(message.error && unpackError(message.error, undefined))
      }),
    )
    outbox.send({
      type: 'call',
      id: OPEN,
      deadline: Infinity,
      signal: 'none',
      isRestore: false,
      input: { method: 'open', value: setup },
    })
    try {
      await opened.promise
      if (this.#timers.stopped || worker.threadId < 0) throw closedError()
    } catch (error) {
      await worker.terminate()
      throw error
    }
    // As with `level`, a lone store that is merely open does not keep the process alive. Its calls do.
    if (setup.node.type === 'member' && !setup.node.config.self) worker.unref()
    this.#worker = worker
    this.#calls.connect(outbox)
    return { ended: ended.promise }
  }

  async #supervise(setup: Setup, first: Promise<string>): Promise<void> {
    const { clock, logger } = this.#application
    const { node } = setup
    const again = node.type === 'member' ? { ...node, config: { ...node.config, ...EXISTING } } : node
    let [ended, pauseMs] = [first, 0]
    for (;;) {
      const startedAt = clock.now()
      const restartedAfter = await ended
      if (this.#timers.stopped) return
      logger.error({ error: restartedAfter }, "The node's thread has ended, and is started again")
      if (clock.now() - startedAt > LONGEST_PAUSE_MS) pauseMs = 0
      await this.#timers.sleep(pauseMs)
      if (this.#timers.stopped) return
      pauseMs = Math.min(Math.max(FIRST_PAUSE_MS, 2 * pauseMs), LONGEST_PAUSE_MS)
      try {
        ended = (await this.#start({ ...setup, node: again, restartedAfter, hasLeft: this.#hasLeft })).ended
      } catch (error) {
        this.#calls.disconnect(`The node's thread has ended, and its node failed to open again: ${messageOf(error)}`)
        ended = Promise.resolve(messageOf(error))
      }
    }
  }
}

/** A directory that has vanished meanwhile must not become a new, empty store. */
const EXISTING = { createIfMissing: false, errorIfExists: false }

/** It never raises V8's own limit, and `--max-old-space-size` overrides it. */
function heapLimits(): ResourceLimits {
  return getHeapStatistics().heap_size_limit > MAX_HEAP_MIB * 2 ** 20 ? { maxOldGenerationSizeMb: MAX_HEAP_MIB } : {}
}
