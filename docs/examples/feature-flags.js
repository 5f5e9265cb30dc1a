// Feature flags that every instance reads from memory. Type `NAME on`, `NAME off` or `NAME`. `node feature-flags.js a`
import { createInterface } from 'node:readline'
import { db } from './member.js'

const stored = db.sublevel('flags', { valueEncoding: 'json' })

/** What the app reads, with no await. */
let flags = new Map()

async function follow() {
  // The old flags stay in use until the new ones are whole.
  const fresh = new Map()
  for await (const event of stored.watch({ initial: true })) {
    if (event.type === 'put') fresh.set(event.key, event.value)
    else if (event.type === 'del') fresh.delete(event.key)
    else flags = fresh
    if (flags === fresh) console.log(`flags: ${JSON.stringify(Object.fromEntries([...flags].sort()))}`)
  }
}

createInterface({ input: process.stdin }).on('line', (line) => {
  const [name, state] = line.trim().split(/\s+/)
  const change = state ? stored.put(name, state === 'on') : stored.del(name)
  change.catch((error) => console.log(`${name}: ${error.message}`))
})

// A watch goes on through failovers by itself. It fails only if it cannot start, or has fallen too far behind.
while (db.status === 'open') {
  await follow().catch((error) => {
    if (error.code !== 'RING_CURSOR_EXPIRED' && error.code !== 'RING_TIMEOUT') throw error
  })
}
