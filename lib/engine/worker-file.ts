import { existsSync } from 'node:fs'

/** The program of the node's thread, or else why no worker can run it here. */
export function findWorkerFile(): URL | string {
  if (process.permission?.has('worker') === false) return 'the process may start no worker; give it --allow-worker'
  if (/^1\.[0-4]\./.test(process.versions.bun ?? '')) return 'Bun before 1.5 may crash in a worker; upgrade it'
  // A bundle for CommonJS has no `import.meta.url`, and beside any bundle "worker.js" may be the application's own.
  const isUnbundled = import.meta.url?.endsWith('/engine/worker-file.js')
  const file = isUnbundled ? new URL('./worker.js', import.meta.url) : undefined
  return file && existsSync(file) ? file : "the worker's file is not there, as in a bundle; leave ring-level out of it"
}
