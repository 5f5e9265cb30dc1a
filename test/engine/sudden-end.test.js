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
