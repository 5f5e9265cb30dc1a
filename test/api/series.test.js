import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Series } from '../../lib/api/contention/series.ts'
import { Handle } from '../../lib/api/handle.ts'

test('a series that has yet to notice that its handle has closed holds no timer', () => {
  const timers = new Set()
  const clock = {
    after(_, task) {
      timers.add(task)
      return () => timers.delete(task)
    },
  }
  const handle = new Handle({ clock })
  new Series(handle, 'dk', { release() {} })
  assert.equal(timers.size, 1)
  handle.closingTimers.stop()
  assert.equal(timers.size, 0)
})
