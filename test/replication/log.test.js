import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { commandBytes } from '../../lib/protocol/commands.ts'
import { Log } from '../../lib/replication/log.ts'
import { at, EMPTY, entry, epochsOf, reconfigure, setOf, write } from './group.js'

const SIZE = commandBytes(EMPTY)
const [FIRST, SECOND, THIRD] = [1, 2, 3].map((node) => setOf([node], 1))

/** The entries follow index 10 of epoch 1. */
function logOf(entries, setIndex = 0) {
  const log = new Log(at(1, 10), { index: setIndex, sets: [FIRST] })
  for (const item of entries) log.append(item.command ? item : entry(item))
  return log
}

test('entries are numbered on from the base', () => {
  const log = logOf([])
  assert.deepEqual(log.last, at(1, 10))
  assert.deepEqual([log.append(entry(2)), log.append(entry(3))], [11, 12])
  assert.deepEqual([log.last, log.timestampAt(11)], [at(3, 12), at(2, 11)])
})

test('a log holds its base and its entries, each in its own epoch alone', () => {
  const log = logOf([2, 3])
  const everywhere = [1, 2, 3].flatMap((epoch) => [9, 10, 11, 12, 13].map((index) => at(epoch, index)))
  assert.deepEqual(
    everywhere.filter((timestamp) => log.holds(timestamp)),
    [at(1, 10), at(2, 11), at(3, 12)],
  )
})

test('a batch has at least one entry, and ends once it reaches its size', () => {
  const log = logOf([2, 3, 4, 5])
  const batch = (bytes) => log.after(11, bytes).map(({ epoch }) => epoch)
  assert.deepEqual([0, SIZE, SIZE + 1, 3 * SIZE, 9 * SIZE].map(batch), [[3], [3], [3, 4], [3, 4, 5], [3, 4, 5]])
  assert.deepEqual(log.after(14, 1), [])
})

test('sizes count only entries that are in the log, also after it is cut at either end', () => {
  const large = write(1, 1000)
  const log = logOf([entry(2, large), 2, 2, entry(2, large), 2])
  assert.deepEqual([log.bytes(11, 13), log.bytes(13, 11), log.bytes(14, 99)], [2 * SIZE, 0, SIZE])
  log.trim(11)
  log.truncate(13)
  log.append(entry(3))
  assert.deepEqual([log.bytes(0), epochsOf(log)], [3 * SIZE, [2, 2, 3]])
})

test('trimming moves the base forward, and never back', () => {
  const log = logOf([2, 3, 4])
  for (const index of [12, 12, 11]) log.trim(index)
  assert.deepEqual([log.base, epochsOf(log)], [at(3, 12), [4]])
})

test('the newest replica set in the log is in force, and the one before it when that is cut off', () => {
  const log = logOf([entry(2, reconfigure(SECOND)), entry(2, reconfigure(THIRD)), 2])
  const after = (index) => log.truncate(index) ?? log.replicaSet
  assert.deepEqual(after(12), { index: 12, sets: [THIRD] })
  assert.deepEqual(after(11), { index: 11, sets: [SECOND] })
  assert.deepEqual(after(10), { index: 0, sets: [FIRST] })
})

test('trimming keeps the replica set of the new base', () => {
  const log = logOf([entry(2, reconfigure(SECOND)), entry(2, reconfigure(THIRD))])
  log.trim(11)
  log.truncate(11)
  assert.deepEqual(log.replicaSet, { index: 11, sets: [SECOND] })
})

test('replaying the changes that the starting replica set already includes leaves it in force', () => {
  const log = logOf([entry(2, reconfigure(SECOND)), entry(2, reconfigure(THIRD))], 12)
  assert.deepEqual(log.replicaSet, { index: 12, sets: [FIRST] })
})

test('trimming frees the replica sets that can never be in force again', async () => {
  const log = logOf([])
  const replaced = new WeakRef(log.replicaSet)
  log.trim(log.append(entry(2, reconfigure(SECOND))))
  await new Promise(setImmediate)
  setFlagsFromString('--expose-gc')
  runInNewContext('gc')()
  assert.deepEqual([replaced.deref(), log.replicaSet.sets], [undefined, [SECOND]])
})
