import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { FILLER } from '../../../lib/storage/disk.ts'
import { encodeGroup } from '../../../lib/storage/log/format.ts'
import { recoverLog, tailFor } from '../../../lib/storage/log/recovery.ts'

const seeded = { seed: 7, numRuns: 1000 }
const MARKER = 0x1badcafe
const promise = { type: 'promise', part: 0, incarnation: 5, promised: 9, torn: false }
const put = (epoch, value) => {
  const writes = [{ key: 'dk', value: Buffer.from(value), ttl: 0, expiresAt: 0 }]
  return { epoch, time: 1, command: { type: 'write', caller: 1, sequence: 1, lowest: 1, since: 0, checks: [], writes } }
}

/** A file with a group for each step, the offset at which each ends, and the log as it stands after each. */
function build(steps) {
  const groups = [encodeGroup({ logPosition: 0, checkpoint: 1, records: [promise] }, MARKER, 0)]
  const ends = [groups[0].length]
  const logs = [[]]
  for (const [at, { back, values }] of steps.entries()) {
    const kept = logs.at(-1).slice(0, Math.max(0, logs.at(-1).length - back))
    const entries = values.map((value) => put(at + 1, value))
    const record = {
      type: 'entries',
      part: 0,
      previous: { epoch: kept.at(-1)?.epoch ?? 0, index: kept.length },
      entries,
    }
    groups.push(encodeGroup({ logPosition: at + 1, checkpoint: 1, records: [record] }, MARKER, ends.at(-1)))
    ends.push(ends.at(-1) + groups.at(-1).length)
    logs.push([...kept, ...entries])
  }
  return { file: Buffer.concat(groups), ends, logs }
}

const step = fc.record({ back: fc.nat(2), values: fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 3 }) })
const anyFile = fc.array(step, { minLength: 1, maxLength: 6 }).map(build)

test('a file cut anywhere gives its whole groups, and is in doubt unless cut between two', () => {
  const property = fc.property(anyFile, fc.nat(), ({ file, ends, logs }, pick) => {
    const length = ends[0] + (pick % (file.length - ends[0] + 1))
    const whole = ends.findLastIndex((end) => end <= length)
    const { replicas, logPosition } = recoverLog(file.subarray(0, length))
    assert.deepEqual(
      [replicas.get(0).entries, replicas.get(0).torn, logPosition],
      [logs[whole], length > ends[whole], whole],
    )
  })
  fc.assert(property, seeded)
})

test('filler that was laid ahead is no part of the log, but anything else there is a torn end', () => {
  const { file, logs } = build([{ back: 0, values: ['x'] }])
  const padded = Buffer.concat([file, Buffer.alloc(8192, FILLER)])
  const recovered = () => recoverLog(padded).replicas.get(0)
  assert.deepEqual([recovered().entries, recovered().torn], [logs[1], false])
  padded[file.length + 5000] = 0
  assert.deepEqual([recovered().entries, recovered().torn], [logs[1], true])
})

test('a flipped bit is damage before the last group, and doubt within it', () => {
  const property = fc.property(anyFile, fc.nat(), fc.nat(7), ({ file, ends, logs }, pick, bit) => {
    const at = pick % file.length
    file[at] ^= 1 << bit
    if (at < ends.at(-2)) return void assert.throws(() => recoverLog(file), { code: 'LEVEL_CORRUPTION' })
    const { entries, torn } = recoverLog(file).replicas.get(0)
    assert.deepEqual([entries, torn], [logs.at(-2), true])
  })
  fc.assert(property, seeded)
})

test('a value that holds a group of this very file does not turn a torn end into damage', () => {
  const inner = build([{ back: 0, values: ['x'] }])
  const { file } = build([{ back: 0, values: [Buffer.concat([inner.file, Buffer.alloc(20)])] }])
  assert.equal(recoverLog(file.subarray(0, -4)).replicas.get(0).torn, true)
})

test('the log is fitted to the record store', () => {
  const replica = { base: { epoch: 1, index: 10 }, entries: [put(1, 'a'), put(1, 'b')] }
  assert.equal(tailFor(replica, { epoch: 1, index: 11 }), replica)
  assert.deepEqual(tailFor(replica, { epoch: 2, index: 11 }), { base: { epoch: 2, index: 11 }, entries: [] })
  assert.throws(() => tailFor(replica, { epoch: 1, index: 9 }), { code: 'LEVEL_CORRUPTION' })
})
