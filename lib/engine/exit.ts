// When a process exits, Node stops its workers wherever they are. If one is opening a LevelDB iterator just then, the
// binding loses track of that, and aborts the process as it closes the store. So a worker is first asked to end itself.
import type { Worker } from 'node:worker_threads'

/** A worker that hangs is stopped by Node after all. */
const PATIENCE_MS = 1000

const running = new Set<Worker>()

/** In the application's thread. */
export function endBeforeExit(worker: Worker): void {
  if (running.size === 0) process.on('exit', endAll)
  running.add(worker)
  worker.once('exit', () => {
    running.delete(worker)
    if (running.size === 0) process.off('exit', endAll)
  })
}

/** In the worker, between two of its tasks. */
export function endNow(answer: Int32Array): never {
  Atomics.store(answer, 0, 1)
  Atomics.notify(answer, 0)
  process.exit()
}

function endAll(): void {
  const deadline = performance.now() + PATIENCE_MS
  const answers = Array.from(running, (worker) => {
    const answer = new Int32Array(new SharedArrayBuffer(4))
    worker.postMessage(answer)
    return answer
  })
  for (const answer of answers) Atomics.wait(answer, 0, 0, deadline - performance.now())
}
