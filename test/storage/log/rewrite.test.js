import assert from 'node:assert/strict'
import { test } from 'node:test'
import { BEGINNING } from '../../../lib/quorum/timestamp.ts'
import { recoverLog } from '../../../lib/storage/log/recovery.ts'
import { LogWriter } from '../../../lib/storage/log/writer.ts'

const promise = (part) => ({ type: 'promise', part, incarnation: 1, promised: 0, torn: false })
const entries = (part) => ({ type: 'entries', part, previous: BEGINNING, entries: [] })

/** A log whose first group waits for the format, until `raise()`. */
async function waitingLog(parts) {
  const file = { chunks: [], raise: undefined }
  const log = new LogWriter({
    disk: {
      replace: async (_, first) => {
        file.chunks = [...first]
      },
      append: async () => ({ write: async (bytes) => file.chunks.push(bytes), close: async () => {} }),
    },
    clock: { now: () => 0 },
    random: () => 0.5,
    turn: { flush: () => () => {} },
    logPosition: 0,
    checkpoint: () => 0,
    everything: () => [...parts].map(promise),
    before: () => (file.raise ? undefined : new Promise((resolve) => (file.raise = resolve))),
    onError: assert.ifError,
  })
  await log.open()
  log.append(entries(0))
  log.rewrite()
  const finished = log.finish()
  return { log, finished, raise: file.raise, logged: () => [...recoverLog(Buffer.concat(file.chunks)).replicas.keys()] }
}

test('a log stays readable if a part is dropped while a rewrite waits for the format', async () => {
  const parts = new Set([0, 1])
  const { log, finished, raise, logged } = await waitingLog(parts)
  log.append(entries(1))
  parts.delete(1)
  log.append({ type: 'drop', part: 1 })
  raise()
  await finished
  assert.deepEqual(logged(), [0])
})

test('a log that is closed while a rewrite waits for the format writes nothing more', async () => {
  const parts = new Set([0, 1])
  const { log, raise, logged } = await waitingLog(parts)
  const closed = log.close()
  parts.delete(1)
  raise()
  await closed
  assert.deepEqual(logged(), [0, 1])
})
