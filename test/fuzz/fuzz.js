import { once } from 'node:events'
import { Worker } from 'node:worker_threads'

export const TARGETS = [
  ...['frames', 'operations', 'log', 'rows', 'identity', 'cursors', 'queries'],
  ...['exports', 'transfers', 'ndjson', 'config', 'secrets', 'table', 'flags', 'discovery'],
]

const HEAP_MB = 128
/** Buffers lie outside the heap, so the whole process is capped too. */
const RSS_BYTES = 768 * 1024 * 1024
/** Of processor time, which a busy machine does not stretch. */
const INPUT_SECONDS = 5

const processorSeconds = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6

/** Resolves to how many inputs were accepted. Rejects at a crash, a hang, an unclean error or too much memory. */
export async function fuzz(target, { seed, inputs, from = 0 }) {
  const progress = new Int32Array(new SharedArrayBuffer(4)).fill(from)
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData: { target, seed, from, inputs, progress },
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB, stackSizeMb: 1 },
    execArgv: [],
  })
  let last = { number: from, at: processorSeconds() }
  const watchdog = setInterval(() => {
    const number = Atomics.load(progress, 0)
    if (number !== last.number) last = { number, at: processorSeconds() }
    if (processorSeconds() - last.at > INPUT_SECONDS) worker.emit('error', new Error('It hangs'))
    else if (process.memoryUsage.rss() > RSS_BYTES) worker.emit('error', new Error('It takes too much memory'))
  }, 100)
  try {
    const [accepted] = await once(worker, 'message')
    return accepted
  } catch (error) {
    const again = `npm run fuzz -- --seed ${seed} --from ${Atomics.load(progress, 0)} --inputs 1 ${target}`
    throw new Error(`${target}: ${error.message}\nOnce more: ${again}`)
  } finally {
    clearInterval(watchdog)
    await worker.terminate()
  }
}
