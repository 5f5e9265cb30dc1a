import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RingError } from '../../lib/base/errors.ts'
import { mayShareVersion } from '../../lib/routing/commit-sender.ts'
import { CALLER, newCommitSender } from './fakes.js'
import { BEAT_MS, track } from './time.js'

const YES = { status: 'done' }
const commit = (sequence, rest) => ({ type: 'decide', caller: CALLER, sequence, commit: true, ...rest })
const partiesOf = (sequence, ...parts) => parts.map((part) => ({ part, sequence: sequence + 10 * part }))
const sent = (commands) => commands.map(({ part, command }) => [part, command])

test("only a change that writes nothing but users' records, and has no operation, may share a version", () => {
  const writing = (...keys) => ({ writes: keys.map((key) => ({ key })) })
  const changes = [writing('da', 'db'), writing('da', 'i'), { ...writing('da'), operations: [] }]
  assert.deepEqual(changes.map(mayShareVersion), [true, false, false])
})

test("a turn's commits reach each part as one command, at the turn's end", async () => {
  const { commitSender, commands, pass } = newCommitSender()
  commitSender.send(CALLER, partiesOf(1, 0, 1), true)
  commitSender.send(CALLER, partiesOf(2, 0), true)
  assert.deepEqual([commands, commitSender.hasGathered], [[], true])
  await pass()
  assert.deepEqual(sent(commands), [
    [0, commit(1, { others: [2] })],
    [1, commit(11)],
  ])
  assert.equal(commitSender.hasGathered, false)
})

test('commits that are sent ahead of a write are not sent again', async () => {
  const { commitSender, commands, pass } = newCommitSender()
  commitSender.send(CALLER, partiesOf(1, 0), true)
  commitSender.sendGathered()
  assert.equal(commands.length, 1)
  await pass()
  assert.equal(commands.length, 1)
})

test('a commit goes at once and alone unless it may share, and the cluster knows shared commits', () => {
  for (const [clusterVersion, mayShare] of [
    [2, undefined],
    [1, true],
  ]) {
    const { commitSender, commands, roster } = newCommitSender()
    roster.clusterVersion = clusterVersion
    commitSender.send(CALLER, partiesOf(1, 0), mayShare)
    assert.deepEqual(sent(commands), [[0, commit(1)]])
  }
})

test('the commits of one command are logged or fail together, and those that fail are not forgotten', async () => {
  const { commitSender, commands, pass } = newCommitSender()
  const sends = [partiesOf(1, 0), partiesOf(2, 0), partiesOf(3, 1), partiesOf(4, 1)].map((parties) =>
    track(commitSender.send(CALLER, parties, true)),
  )
  await pass()
  const [logged, failed] = commands.splice(0)
  logged.resolve(YES)
  failed.reject(new RingError('RING_TIMEOUT', 'It timed out.'))
  await pass(BEAT_MS)
  assert.deepEqual(
    sends.map(({ state }) => state),
    ['done', 'done', 'RING_TIMEOUT', 'RING_TIMEOUT'],
  )
  const requests = [1, 2].map((sequence) => ({ caller: CALLER, sequence }))
  assert.deepEqual(sent(commands), [[0, { type: 'forget', requests }]])
})

test('commits are forgotten, together and once, only when every party has logged them', async () => {
  const { commitSender, commands, pass, timers } = newCommitSender()
  for (const sequence of [1, 2])
    commitSender.send(
      5,
      [0, 1].map((part) => ({ part, sequence: sequence + 10 * part })),
    )
  const decisions = commands.splice(0)
  for (const { part, resolve } of decisions) if (part === 0) resolve(YES)
  await pass(5 * BEAT_MS)
  assert.deepEqual(commands, [])
  for (const { resolve } of decisions) resolve(YES)
  await pass(5 * BEAT_MS)
  const forget = (...sequences) => ({
    type: 'forget',
    requests: sequences.map((sequence) => ({ caller: 5, sequence })),
  })
  assert.deepEqual(
    commands.map(({ part, command }) => [part, command]),
    [
      [0, forget(1, 2)],
      [1, forget(11, 12)],
    ],
  )
  assert.equal(timers.size, 0)
})
