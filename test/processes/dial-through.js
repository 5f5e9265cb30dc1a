import { createRequire } from 'node:module'

/** Sends this process's connections to the proxies. A custom transport would keep the node out of its worker. */
export function dialThrough(proxies) {
  const require = createRequire(import.meta.url)
  process.env.RING_TEST_PROXIES = JSON.stringify(proxies)
  process.env.NODE_OPTIONS = `--require ${JSON.stringify(require.resolve('./redirect.cjs'))}`
  require('./redirect.cjs')
}
