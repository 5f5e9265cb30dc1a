// Runs unit tests in a worker thread, and stops the thread if they use too much processor time or memory.
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { ROOT } from '../planted/plant.js'
import { toCommonJs } from './modules.js'

const POLL_MS = 50
const HEAP_MB = 512

function processorMs() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

export class UnitRunner {
  #worker

  /**
   * Runs `tests` with `source` as the text of lib/`file`. Gives `{ passed, failure, ms }`, and `stopped` if the thread
   * had to be. It rejects if the source does not compile or the thread breaks, since neither is a test's doing.
   */
  async run(file, source, tests, limitMs) {
    const path = join(ROOT, 'lib', file)
    const job = { replaced: { path, code: toCommonJs(path, source) }, paths: tests.map((test) => join(ROOT, test)) }
    this.#worker ??= new Worker(new URL('worker.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
    })
    const worker = this.#worker
    const began = processorMs()
    let poll
    const listeners = {}
    try {
      const outcome = await new Promise((resolve, reject) => {
        const stop = (failure) => resolve({ failure, stopped: true })
        poll = setInterval(() => processorMs() - began > limitMs && stop('the tests do not end'), POLL_MS)
        listeners.message = resolve
        listeners.exit = () => reject(new Error('The worker thread ended without an answer.'))
        listeners.error = (error) =>
          error.code === 'ERR_WORKER_OUT_OF_MEMORY' ? stop('the tests run out of memory') : reject(error)
        for (const [event, listener] of Object.entries(listeners)) worker.on(event, listener)
        worker.postMessage(job)
      })
      if (outcome.stopped) await this.close()
      return { ...outcome, ms: processorMs() - began }
    } catch (error) {
      await this.close()
      throw error
    } finally {
      clearInterval(poll)
      for (const [event, listener] of Object.entries(listeners)) worker.off(event, listener)
    }
  }

  async close() {
    await this.#worker?.terminate()
    this.#worker = undefined
  }
}
