import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ROWS_OPTIONS } from '../../../lib/offline/stopped.ts'
import { initialState } from '../../../lib/protocol/part-state.ts'
import { LevelStore } from '../../../lib/storage/leveldb/store.ts'
import { Rows } from '../../../lib/storage/rows/rows.ts'
import { nothingSpilled, SpilledLog, summarizeSpilled } from '../../../lib/storage/rows/spilled-log.ts'
import { newPath } from '../../cli/support.js'

const at = (epoch, index) => ({ epoch, index })
const entry = (epoch, command = { type: 'empty' }) => ({ epoch, time: 0, command })
const sets = [{ voters: [{ node: 1, incarnation: 1, votes: 1, role: 'unit' }], w: 1 }]
const STATE = initialState(1, [], true)
const FIRST = { previous: at(0, 0), entries: [entry(1), entry(2)] }
const SECOND = { previous: at(2, 2), entries: [entry(2, { type: 'reconfigure', sets }), entry(3)] }

async function spilled(t, ...list) {
  const rows = await Rows.open(await LevelStore.open(newPath(), true), ROWS_OPTIONS)
  t.after(() => rows.close())
  const log = new SpilledLog(0, rows, nothingSpilled(STATE))
  for (const row of list) log.append(row)
  const summary = async (state) => summarizeSpilled(await rows.snapshot(), 0, state)
  return { log, summary }
}

test('entries are read from any index to the end of their row', async (t) => {
  const { log } = await spilled(t, FIRST, SECOND)
  const rest = (epoch, index, next) => ({ previous: at(epoch, index), entries: [entry(next)] })
  const read = () => [0, 1, 2, 3, 4].map((index) => log.after(index))
  assert.deepEqual(read(), [FIRST, rest(1, 1, 2), SECOND, rest(2, 3, 3), undefined])
  assert.deepEqual([log.firstRowEnd, log.shift(), log.firstRowEnd, log.bytes], [2, FIRST, 4, 512])
  assert.deepEqual(read(), [SECOND, SECOND, SECOND, rest(2, 3, 3), undefined])
})

test('an opening finds the last entry and the newest replica set, except under a copy', async (t) => {
  const { summary } = await spilled(t, FIRST, SECOND)
  assert.deepEqual(await summary(STATE), {
    starts: [0, 2],
    bytes: 1024,
    last: at(3, 4),
    replicaSet: { index: 3, sets },
  })
  assert.deepEqual(await summary({ ...STATE, installing: true }), nothingSpilled(STATE))
})

test('a row that follows an entry of another epoch is damage', async (t) => {
  const { summary } = await spilled(t, FIRST, { ...SECOND, previous: at(1, 2) })
  await assert.rejects(summary(STATE), { code: 'LEVEL_CORRUPTION' })
})
