import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Inbox } from '../../lib/engine/inbox.ts'

test('tasks run at once and in order, until they have made the turn long', () => {
  let now = 0
  const [soon, done] = [[], []]
  const inbox = new Inbox({ now: () => now, soon: (task) => soon.push(task) })
  for (const n of [1, 2, 3, 4, 5]) {
    inbox.add(() => {
      now += 60
      done.push(n)
    })
  }
  const turns = [done.splice(0)]
  while (soon.length > 0) {
    soon.shift()()
    turns.push(done.splice(0))
  }
  assert.deepEqual(turns, [[1, 2], [3, 4], [5], []])
})
