// LevelDB's binding does not expect its thread to be stopped. What goes wrong then takes the whole process with it.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { test } from 'node:test'
import { newDirectory, runProgram } from './support.js'

test('exit() keeps its status while the worker is opening an iterator', async () => {
  const binding = createRequire(import.meta.url).resolve('classic-level/binding.js')
  const preload = `${newDirectory()}.cjs`
  // It stretches the microseconds that the binding takes, by giving it a long bound to copy.
  writeFileSync(
    preload,
    `const binding = require(${JSON.stringify(binding)})
    const open = binding.iterator_init
    binding.iterator_init = (db, state, options, snapshot) => {
      if (String(options.gte).includes('slowly')) {
        const long = { ...options, gte: 'x'.repeat(1e7) }
        new BroadcastChannel('opening').postMessage('')
        for (const end = Date.now() + 200; Date.now() < end; ) binding.iterator_close(open(db, state, long, snapshot))
      }
      return open(db, state, options, snapshot)
    }`,
  )
  const program = `
    const db = new RingLevel(directory, { thread: 'worker', parts: 1 })
    new BroadcastChannel('opening').onmessage = () => setTimeout(() => { console.log('done'); process.exit() }, 30)
    await db.keys({ gte: 'slowly' }).all()`
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` }
  for (let run = 0; run < 3; run++) assert.equal(await runProgram(program, { env }), 'done')
})

test('a thread that ends with scans under way leaves the memory of the process sound', async () => {
  const file = `${newDirectory()}.mjs`
  // The binding marks each iterator as ended after the thread has, and the rows bring on collections before that.
  writeFileSync(
    file,
    `import { LevelStore } from '${new URL('../../dist/storage/leveldb/store.js', import.meta.url)}'
    const store = await LevelStore.open(${JSON.stringify(newDirectory())}, true)
    await store.write(new Map([['a', Buffer.alloc(100_000, 'a')]]))
    const snapshot = store.snapshot()
    for (let n = 0; n < 1000; n++) snapshot.scanRaw({ gte: 'a', lt: 'z' }, false, 2, 1e6)
    process.exit()`,
  )
  const program = `
    import { once } from 'node:events'
    import { Worker } from 'node:worker_threads'
    for (let n = 0; n < 3; n++) await once(new Worker(${JSON.stringify(file)}, { execArgv: [] }), 'exit')
    console.log('done')`
  assert.equal(await runProgram(program), 'done')
})
