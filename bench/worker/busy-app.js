// What an app may do to its own process. Neither uses the processor, which here the other members share.
import { execFileSync } from 'node:child_process'
import { openSync, read, writeSync } from 'node:fs'
import { join } from 'node:path'

const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE ?? 4)

export function blockLoop({ blockedMs, everyMs }) {
  const neverSet = new Int32Array(new SharedArrayBuffer(4))
  function block() {
    Atomics.wait(neverSet, 0, 0, blockedMs)
    setImmediate(() => setTimeout(block, everyMs - blockedMs))
  }
  setImmediate(block)
}

/** Keeps two jobs in libuv's pool for each of its threads. A job reads a byte from a pipe, which is fed slowly. */
export function fillPool({ directory, jobMs }) {
  const path = join(directory, 'pool-jobs')
  execFileSync('mkfifo', [path])
  const pipe = openSync(path, 'r+')
  const jobs = 2 * POOL_THREADS
  const job = () => read(pipe, Buffer.alloc(1), 0, 1, null, job)
  for (let begun = 0; begun < jobs; begun++) job()
  setInterval(() => writeSync(pipe, '.'), jobMs / POOL_THREADS)
  // Node waits for the pool before it exits.
  process.on('exit', () => writeSync(pipe, '.'.repeat(jobs)))
}
