import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fenceKeys } from '../../lib/api/import-fence.ts'
import { IMPORT_KEY, partOf } from '../../lib/base/data.ts'
import { encode } from '../../lib/base/schema.ts'
import { RingLevel } from '../../lib/index.ts'
import { forceRecover } from '../../lib/offline/force-recover.ts'
import { ROWS_OPTIONS } from '../../lib/offline/stopped.ts'
import { newestTail } from '../../lib/offline/tail.ts'
import { foundMap } from '../../lib/placement/changes.ts'
import { packParties } from '../../lib/protocol/commands.ts'
import { initialState, partState } from '../../lib/protocol/part-state.ts'
import { Directory } from '../../lib/storage/directory.ts'
import { writeIdentity } from '../../lib/storage/identity.ts'
import { encodeGroup } from '../../lib/storage/log/format.ts'
import { makeRecordRow, makeRow, OWN, stagedKey, stateKey } from '../../lib/storage/rows/format.ts'
import { Rows } from '../../lib/storage/rows/rows.ts'
import { newPath } from '../cli/support.js'

const log = (epoch, index, ...epochs) => ({ base: { epoch, index }, entries: epochs.map((epoch) => ({ epoch })) })

function tail(...logs) {
  const { entries, gap } = newestTail({ epoch: 1, index: 10 }, logs)
  return entries.map(({ epoch }) => epoch).join('') + (gap ? ' gap' : '')
}

test('the newest log wins over the longest, and logs that meet are joined', () => {
  assert.equal(tail(log(1, 8, 1, 1, 1, 1, 1, 1), log(1, 10, 1, 2)), '12')
  assert.equal(tail(log(1, 10, 1, 1, 1), log(1, 12, 3, 3), log(1, 10, 2)), '1133')
  assert.equal(tail(log(1, 10, 1), log(2, 14, 2)), '1 gap')
  assert.equal(tail(log(0, 5, 0, 0, 0, 0, 0, 0, 0)), '')
})

const PARTS = 3
/** A key in each part. */
const KEYS = [0, 1, 2].map((part) => [...'abcdefghijklmnop'].find((key) => partOf(`d${key}`, PARTS) === part))
const write = (key, value, expiresAt = 0) => ({ key: `d${key}`, value: Buffer.from(value), ttl: 0, expiresAt })
const request = { caller: 7, sequence: 1, lowest: 0, since: 0, checks: [] }
const parties = packParties([0, 1].map((part) => ({ part, sequence: 1 })))
const prepare = (part) => ({ type: 'prepare', ...request, writes: [write(KEYS[part], 'tx')], age: 0, parties })
const decide = (commit) => ({ type: 'decide', caller: 7, sequence: 1, commit })

/** Recovers one member of three that has, for each part, these commands in its log and none of them applied. */
async function recovered(commands, { installing = false, rows: given = [], logged = [], sole = [] } = {}) {
  const directory = newPath()
  const disk = new Directory(directory)
  await disk.lock()
  const rows = await Rows.open(await disk.openRecords(true), ROWS_OPTIONS)
  const voters = [1, 2, 3].map((node) => ({ node, incarnation: node, votes: 1, role: 'unit' }))
  const records = commands.flatMap((list, part) => {
    // It holds no replica of this part.
    if (!list) return []
    const set = sole.includes(part) ? { voters: voters.slice(0, 1), w: 1 } : { voters, w: 2 }
    const state = { ...initialState(1, [set], false), installing }
    rows.set(stateKey(part), makeRow(stateKey(part), OWN, encode(partState, state)))
    const entries = list.map((command) => ({ epoch: 1, time: 1, command }))
    return [
      { type: 'promise', part, incarnation: 1, promised: 1, torn: false },
      { type: 'entries', part, previous: { epoch: 0, index: 0 }, entries },
    ]
  })
  for (const [key, row] of given) rows.set(key, row)
  await rows.flush()
  await disk.replace('log', [encodeGroup({ logPosition: 1, checkpoint: 1, records: [...records, ...logged] }, 1, 0)])
  const members = ['a', 'b', 'c'].map((id) => ({ id, address: id, role: 'unit', units: [] }))
  const map = foundMap({ parts: PARTS, columns: 0, read: 0, write: 0 }, members)
  const membership = { cluster: 'old', no: 1, genesis: { map, stores: [1, 2, 3] }, map }
  await writeIdentity(disk, { directoryId: 1, formatted: true, membership, peers: [] })
  await disk.unlock()

  const report = await forceRecover({ directories: [directory], confirmed: true, salvage: false, progress() {} })
  const db = new RingLevel(directory)
  const values = await db.getMany(KEYS.slice(0, 2))
  await db.close()
  return { values, report, ...report.transactions }
}

const partial = [{ applied: [0], missing: [1] }]
const NONE = [undefined, undefined]
const CASES = {
  'every party shows it prepared': [[[prepare(0)], [prepare(1)]], ['tx', 'tx'], []],
  'it committed in one part': [[[prepare(0), decide(true)], [prepare(1)]], ['tx', 'tx'], []],
  'one part has committed and forgotten it': [
    [[prepare(0), decide(true), { type: 'forget', requests: [request] }], [prepare(1)]],
    ['tx', 'tx'],
    [],
  ],
  'one party never saw it': [[[prepare(0)], []], NONE, []],
  'one party said no': [[[prepare(0)], [{ type: 'resolve', ...request }, prepare(1)]], NONE, []],
  'it aborted in one part': [[[prepare(0)], [prepare(1), decide(false)]], NONE, []],
  'it is prepared and the other party is lost': [[[prepare(0)]], NONE, []],
  'it committed and the other party is lost': [[[prepare(0), decide(true)]], ['tx', undefined], partial],
  'it committed and the other party lags': [[[prepare(0), decide(true)], []], ['tx', undefined], partial],
}

for (const [name, [commands, values, partial]] of Object.entries(CASES)) {
  test(`a transaction where ${name}`, async () => {
    const found = await recovered(commands)
    assert.deepEqual({ values: found.values, partial: found.partial }, { values, partial })
  })
}

test('a part that aborts a transaction which may have been acknowledged is not complete', async () => {
  const complete = async (commands, sole) => (await recovered(commands, { sole })).report.parts.complete
  assert.deepEqual(await complete([[prepare(0)]], [0]), [])
  assert.deepEqual(await complete([[prepare(0)], []], [0]), [])
  assert.deepEqual(await complete([[prepare(0)], []], [0, 1]), [0, 1])
  assert.deepEqual(await complete([[prepare(0)], [prepare(1), decide(false)]], [0]), [0])
})

test('a copy that was being installed is read from its staged rows', async () => {
  const record = (part, value) => makeRecordRow(`d${KEYS[part]}`, part, Buffer.from(value), 5, 0)
  const rows = [0, 1].flatMap((part) => {
    const key = stagedKey(part, `d${KEYS[part]}`)
    return [
      [`d${KEYS[part]}`, record(part, 'before the copy')],
      [key, makeRow(key, OWN, record(part, 'copied'))],
    ]
  })
  const checks = [{ key: `d${KEYS[1]}`, version: 0, value: Buffer.from('copied') }]
  const update = { type: 'write', ...request, checks, writes: [write(KEYS[1], 'updated')] }
  assert.deepEqual((await recovered([[], [update]], { installing: true, rows })).values, ['copied', 'updated'])
})

test("versions rise above an import's, and an overdue record expires", async () => {
  const expiring = { type: 'write', ...request, writes: [write(KEYS[0], 'gone', 1000)] }
  const { values, report } = await recovered([[expiring], [{ type: 'rebase', version: 2 ** 52 }]])
  assert.deepEqual(values, NONE)
  assert.ok(report.version > 2 ** 52 + 2 ** 39)
})

test('a replica that was dropped just before the end still gives its records', async () => {
  const rows = [0, 1].map((part) => [`d${KEYS[part]}`, makeRecordRow(`d${KEYS[part]}`, part, Buffer.from('v'), 5, 0)])
  const logged = [
    { type: 'drop', part: 0 },
    { type: 'drop', part: 1 },
    { type: 'promise', part: 1, incarnation: 9, promised: 0, torn: false },
  ]
  const { values, report } = await recovered([[], []], { rows, logged })
  assert.deepEqual(values, ['v', 'v'])
  assert.deepEqual(report.parts.uncertain, [0, 1])
})

test("an import is unfinished by its marker, and by its fences only if the marker's part is lost", async () => {
  const markerPart = partOf(IMPORT_KEY, PARTS)
  const put = (key, sequence) => ({ type: 'write', ...request, sequence, writes: [{ ...write('', '7:'), key }] })
  const fences = fenceKeys(PARTS).map((key) => [put(key, 1)])
  const unfinished = async (commands) => (await recovered(commands)).report.importUnfinished
  assert.equal(await unfinished(fences), false)
  assert.equal(await unfinished(fences.with(markerPart, [...fences[markerPart], put(IMPORT_KEY, 2)])), true)
  assert.equal(await unfinished(fences.with(markerPart, undefined)), true)
})
