import { setTimeout as sleep } from 'node:timers/promises'
import { ignore } from '../../base/async.ts'
import { codeOf, RingError } from '../../base/errors.ts'
import { type ClusterStatus, type HalfStatus, isCutOff, type QueueStatus } from '../../node/status/types.ts'
import { NEWEST_VERSION } from '../../protocol/versions.ts'
import { EXIT } from '../exit.ts'
import { type StoreFlags, withDatabase } from '../open.ts'
import { columns, counted, print, spans } from '../output.ts'
import { bytesOf } from '../values.ts'
import { obstacleIn, tellWaiting } from '../waiting.ts'

const POLL_MS = 250

export async function status(flags: StoreFlags & { safeToStop?: string }): Promise<void> {
  if (flags.safeToStop !== undefined) return safeToStop(flags.safeToStop, flags)
  // A store that this command has just opened takes a moment to settle.
  const { wait = flags.dir === undefined ? 0 : 8 * POLL_MS } = flags
  const found = await withDatabase(flags, (db) =>
    poll(
      flags,
      wait,
      () => db.cluster.status(),
      (now) => !now.healthy && obstacleIn(now),
    ),
  )
  if (!found.healthy) process.exitCode = EXIT.unhealthy
  await print(flags.json, found, describe(found))
}

async function safeToStop(id: string, flags: StoreFlags): Promise<void> {
  const verdict = await withDatabase(flags, (db) =>
    poll(
      flags,
      flags.wait ?? 0,
      () => db.cluster.safeToStop(id),
      ({ safe, reason }) => !safe && reason,
    ),
  )
  if (!verdict.safe) process.exitCode = EXIT.unhealthy
  await print(flags.json, verdict, [`${verdict.safe ? 'Safe' : 'Not safe'}. ${verdict.reason}`])
}

export async function stats(flags: StoreFlags): Promise<void> {
  const found = await withDatabase(flags, (db) => db.cluster.stats({ timeout: flags.timeout }))
  const figure = (count: number | undefined) => count?.toLocaleString('en-US') ?? 'no answer'
  const rows = found.members.map(({ id, keys, bytes }) => [id, figure(keys), figure(bytes)])
  await print(flags.json, found, [
    `${counted(found.keys, 'key')}, ${counted(found.bytes, 'byte')}`,
    '',
    ...columns([['MEMBER', 'KEYS', 'BYTES'], ...rows]),
  ])
}

export async function queues(flags: StoreFlags): Promise<void> {
  const found = (await withDatabase(flags, (db) => db.cluster.status())).queues
  if (!found)
    throw new RingError('RING_TIMEOUT', 'The queues cannot be listed while parts are away. See "ring-level status".')
  await print(flags.json, { queues: found }, describeQueues(found))
}

export async function locate(key: string, flags: StoreFlags): Promise<void> {
  const location = await withDatabase(flags, (db) => {
    const sublevel = flags.sublevel && db.sublevel(flags.sublevel)
    return db.cluster.locate(bytesOf(key), { sublevel, keyEncoding: 'buffer' })
  })
  const { part, half, owner, serving = 'nobody', replicas, r, w } = location
  const lines = columns([
    ['part', String(part)],
    ['half', `${half} of ${owner}`],
    ['serving', serving],
    ['replicas', replicas.map((replica) => describeReplica({ ...replica, voting: true, lag: 0 })).join(', ')],
    ['quorum', `r = ${r}, w = ${w}`],
    ...replicas.flatMap(({ id, services }) =>
      Object.entries(services).map(([name, url]) => ['service', `${name} of ${id} at ${url}`]),
    ),
  ])
  await print(flags.json, location, lines)
}

/** The cluster must answer within the usual timeout. The move itself has none, unless one is given. */
export async function remove(id: string, flags: StoreFlags): Promise<void> {
  await withDatabase(flags, async (db) => {
    await db.cluster.status()
    let tells = !flags.json
    const tell = (found: ClusterStatus) => tells && tellWaiting(obstacleIn(found, id))
    const timer = setInterval(() => db.cluster.status().then(tell, ignore), 4 * POLL_MS)
    await db.cluster.remove(id, { timeout: flags.timeout ?? Infinity }).finally(() => {
      tells = false
      clearInterval(timer)
    })
  })
  await print(flags.json, { removed: id }, [`Removed ${id}.`])
}

/** Asks until the answer shows no obstacle, or `waitMs` have passed. */
async function poll<Answer>(
  flags: StoreFlags,
  waitMs: number,
  ask: () => Promise<Answer>,
  obstacleOf: (answer: Answer) => string | false,
): Promise<Answer> {
  const deadline = performance.now() + waitMs
  const isLate = () => performance.now() >= deadline
  for (; ; await sleep(POLL_MS)) {
    const answer = await ask().catch((error) => {
      if (isLate() || codeOf(error) !== 'RING_TIMEOUT') throw error
    })
    if (!answer) continue
    const obstacle = obstacleOf(answer)
    if (!obstacle || isLate()) return answer
    if (flags.wait !== undefined && !flags.json) tellWaiting(obstacle)
  }
}

function describe(found: ClusterStatus): string[] {
  const { healthy, layout, members, halves, copies, leaders = [], tasks = [], queues = [] } = found
  const alarms = found.alarms.map(
    ({ kind, member, message }) => `Alarm ${kind}${member ? ` (${member})` : ''}: ${message}`,
  )
  if (isCutOff(found)) return ['Not known: no member is reached', ...alarms]
  const shape = layout === 'ring' ? 'a ring' : `a grid of ${counted(layout.grid.columns, 'column')}`
  const ifZoned = (cell: string) => (members.some(({ zone }) => zone !== undefined) ? [cell] : [])
  const memberRows = members.map(({ id, address, zone = '-', role, units, state, links }) => {
    const backing = units.length > 0 ? `${role} of ${units.join(', ')}` : role
    return [id, address || '-', ...ifZoned(zone), backing, state, links.join(', ')]
  })
  const halfRows = halves.map(({ owner, half, parts, serving = '-', replicas, r, w }) => {
    return [owner, half, String(parts.length), serving, `${r}/${w}`, replicas.map(describeReplica).join(', ')]
  })
  const behind = members.filter(({ version = 0 }) => version < NEWEST_VERSION).map(({ id }) => id)
  const awaited =
    found.version < NEWEST_VERSION && behind.length > 0 ? `, until these are up and upgraded: ${behind.join(', ')}` : ''
  const notes = [
    `Cluster version: ${found.version}${awaited}`,
    ...members.flatMap(({ id, services }) =>
      Object.entries(services).map(([name, address]) => `Service ${name} (${id}): ${address}`),
    ),
    ...leaders.map(({ name, member }) => `Leader of ${name}: ${member ?? 'a client'}`),
    ...tasks.map(({ name, member, count }) => `Supervised ${name}: ${counted(count, 'task')} on ${member}`),
    ...copies.map(({ from, to, parts, rows, totalRows }) => {
      return `Copying parts ${spans(parts.toSorted((a, b) => a - b))} from ${from} to ${to}: ${rows} of ${totalRows} rows`
    }),
  ]
  return [
    `${healthy ? 'Healthy' : 'Not healthy'}: ${counted(members.length, 'member')} in ${shape}`,
    ...alarms,
    '',
    ...columns([['MEMBER', 'ADDRESS', ...ifZoned('ZONE'), 'ROLE', 'STATE', 'LINKS'], ...memberRows]),
    '',
    ...columns([['OWNER', 'HALF', 'PARTS', 'SERVING', 'R/W', 'REPLICAS'], ...halfRows]),
    ...(queues.length > 0 ? ['', ...describeQueues(queues)] : []),
    '',
    ...notes,
  ]
}

function describeQueues(queues: QueueStatus[]): string[] {
  const rows = queues.map(({ name, waiting, delayed, active, failed }) =>
    [name, waiting, delayed, active, failed].map(String),
  )
  return columns([['QUEUE', 'WAITING', 'DELAYED', 'ACTIVE', 'FAILED'], ...rows])
}

function describeReplica({ id, votes, voting, lag }: HalfStatus['replicas'][number]): string {
  const notes = [votes > 1 && `${votes} votes`, !voting && 'not voting', lag > 0 && `lag ${lag}`].filter(Boolean)
  return notes.length > 0 ? `${id} (${notes.join(', ')})` : id
}
