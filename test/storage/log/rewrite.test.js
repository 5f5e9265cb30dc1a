import assert from 'node:assert/strict'
import { test } from 'node:test'
import { BEGINNING } from '../../../lib/quorum/timestamp.ts'
import { recoverLog } from '../../../lib/storage/log/recovery.ts'
import { LogWriter } from '../../../lib/storage/log/writer.ts'

const promise = (part) => ({ type: 'promise', part, incarnation: 1, promised: 0, torn: false })
const entries = (part) => ({ type: 'entries', part, previous: BEGINNING, entries: [] })

test('a log stays readable if a part is dropped while a rewrite waits for the format', async () => {
  let chunks
  let raised
  const parts = new Set([0, 1])
  const log = new LogWriter({
    disk: {
      replace: async (_, first) => {
        chunks = [...first]
      },
      append: async () => ({ write: async (bytes) => chunks.push(bytes), close: async () => {} }),
    },
    clock: { now: () => 0 },
    random: () => 0.5,
    turn: { flush: () => () => {} },
    logPosition: 0,
    checkpoint: () => 0,
    everything: () => [...parts].map(promise),
    before: () => (raised ? undefined : new Promise((resolve) => (raised = resolve))),
    onError: assert.ifError,
  })
  await log.open()
  log.append(entries(0))
  log.rewrite()
  const finished = log.finish()
  log.append(entries(1))
  parts.delete(1)
  log.append({ type: 'drop', part: 1 })
  raised()
  await finished
  assert.deepEqual([...recoverLog(Buffer.concat(chunks)).replicas.keys()], [0])
})
