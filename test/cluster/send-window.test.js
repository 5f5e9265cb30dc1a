import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SendWindow } from '../../lib/cluster/send-window.ts'

const END_MS = 6000

/**
 * Sends for as long as the window allows, over a wire with this rate. `arrival` gives when the receipt for a piece comes
 * that has passed the wire at that time. Of the second half it tells the share of the wire used, and the longest queue.
 */
function run(bytesPerMs, arrival) {
  const window = new SendWindow()
  const receipts = []
  let [now, freeAt, bytes, queueMs] = [0, 0, 0, 0]
  while (now < END_MS) {
    for (let piece = window.pieceBytes; piece > 0; piece = window.pieceBytes) {
      window.sent(piece, now)
      freeAt = Math.max(freeAt, now) + piece / bytesPerMs
      receipts.push(arrival(freeAt))
      if (freeAt > END_MS / 2 && freeAt < END_MS) [bytes, queueMs] = [bytes + piece, Math.max(queueMs, freeAt - now)]
    }
    now = receipts[0]
    const count = receipts.filter((at) => at <= now).length
    receipts.splice(0, count)
    window.confirm(count, now)
  }
  return { used: bytes / bytesPerMs / (END_MS / 2), queueMs }
}

test('it fills a wire of any rate and length, and queues little more than a round trip', () => {
  for (const bytesPerMs of [1250, 12_500, 50_000]) {
    for (const tripMs of [0.2, 10, 100]) {
      const { used, queueMs } = run(bytesPerMs, (passedAt) => passedAt + tripMs)
      const facts = `${bytesPerMs} bytes a ms, ${tripMs} ms: ${used} used, ${queueMs} ms queued`
      assert.ok(used > 0.95 && queueMs < 2 * tripMs + 25 + 100_000 / bytesPerMs, facts)
    }
  }
})

test('it stays wide where the far end is busy, or the way has become longer', () => {
  const busy = (passedAt) => (passedAt < 100 ? passedAt : Math.ceil(passedAt / 100) * 100)
  const longer = (passedAt) => passedAt + (passedAt < 100 ? 0.2 : 100)
  const used = [busy, longer].map((arrival) => run(12_500, arrival).used)
  assert.ok(Math.min(...used) > 0.9, `${used}`)
})
