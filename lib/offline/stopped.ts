import { constants } from 'node:fs'
import { access, readdir, stat } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { inRange } from '../base/data.ts'
import { codeOf, RingError } from '../base/errors.ts'
import { LIMITS } from '../base/limits.ts'
import { decode } from '../base/schema.ts'
import { systemEnvironment } from '../node/system.ts'
import { type PartState, partState } from '../protocol/part-state.ts'
import { damage } from '../storage/damage.ts'
import { Directory, RECORDS_FOLDER } from '../storage/directory.ts'
import type { RecordStore } from '../storage/disk.ts'
import { attempt, unlessMissing } from '../storage/files.ts'
import { IDENTITY_FILE, type Identity, readIdentity } from '../storage/identity.ts'
import { LevelStore } from '../storage/leveldb/store.ts'
import { decodeGroups } from '../storage/log/format.ts'
import { type RecoveredLog, recoverLog, tailFor } from '../storage/log/recovery.ts'
import { LOG_FILE } from '../storage/log/writer.ts'
import { Digests } from '../storage/rows/digests.ts'
import { CHECKPOINTS, EVERYTHING, OWN, partOfKey, payloadOf, STATES } from '../storage/rows/format.ts'
import { Rows } from '../storage/rows/rows.ts'
import { RowSnapshot } from '../storage/rows/snapshot.ts'
import { summarizeSpilled } from '../storage/rows/spilled-log.ts'
import type { Defer } from './clean-up.ts'
import { findingOf, LEVEL_FILE, scratchCopyOf } from './scratch.ts'

export const ROWS_OPTIONS = { clock: systemEnvironment.clock, limits: LIMITS }

/** Told now and then how far a step has got. If it throws, the work stops. */
export type Progress = (step: string, done: number, total?: number) => void

export interface Finding {
  check: 'identity' | 'log' | 'files' | 'rows' | 'agreement'
  state: 'ok' | 'damaged' | 'skipped'
  message: string
}

/** A record store, with every row read once. */
export interface Contents {
  store: RecordStore
  snapshot: RowSnapshot
  states: Map<number, PartState>
  rows: number
  /** The number of its newest checkpoint. */
  synced: number
  /** Whether a part's rows add up to their digest. */
  agrees(part: number): boolean
  parts: number[]
}

/** What a stopped node's directory holds. Whatever is absent here failed its check. */
export interface Stopped {
  directory: string
  identity: Identity | undefined
  log: RecoveredLog | undefined
  contents: Contents | undefined
  findings: Finding[]
}

/** Keeps nodes out. It creates no directory, and does without the lock where nothing can be written. */
export async function lockStopped(directory: string, defer: Defer): Promise<Directory> {
  if (!(await attempt('read', directory, () => holdsStore(directory)))) {
    throw new RingError('RING_CONFIG', `${directory} holds no store. Give the directory that the node was opened on.`)
  }
  const disk = new Directory(directory)
  const readOnly = await access(resolve(directory), constants.W_OK).catch(() => true)
  if (readOnly) return disk
  await disk.lock()
  defer(() => disk.unlock())
  return disk
}

/** Other programs have a `log` or a `records` too. A plain level database passes, for the lock to refuse by name. */
async function holdsStore(directory: string): Promise<boolean> {
  const list = async (path: string) => (await unlessMissing(readdir(path, { withFileTypes: true }))) ?? []
  for (const entry of await list(resolve(directory))) {
    const { name } = entry
    if ((name === IDENTITY_FILE || name === 'CURRENT') && !entry.isDirectory()) return true
    if (name !== RECORDS_FOLDER || entry.isFile()) continue
    if ((await list(resolve(directory, name))).some((file) => LEVEL_FILE.test(file.name))) return true
  }
  const log = await unlessMissing(stat(resolve(directory, LOG_FILE)))
  return log?.isFile() === true && (await unlessMissing(stat(resolve(directory, 'locks', 'processes')))) !== undefined
}

/** Makes every check that a starting node and its scrub would, and changes nothing. */
export async function readStopped(directory: string, defer: Defer, progress: Progress): Promise<Stopped> {
  const disk = new Directory(directory)
  const folder = join(directory, RECORDS_FOLDER)
  const scratch = await attempt('read', folder, () => scratchCopyOf(folder, defer))
  const findings: Finding[] = []

  async function check<T>(name: Finding['check'], task: () => Promise<[T, string]>): Promise<T | undefined> {
    try {
      const [result, message] = await task()
      findings.push({ check: name, state: 'ok', message })
      return result
    } catch (error) {
      if (codeOf(error) === 'RING_CONFIG')
        throw new RingError('RING_CONFIG', findingOf(error, scratch, folder), { cause: error })
      if (codeOf(error) !== 'LEVEL_CORRUPTION') throw error
      findings.push({ check: name, state: 'damaged', message: findingOf(error, scratch, folder) })
      return undefined
    }
  }
  function skip(name: Finding['check'], message: string): undefined {
    findings.push({ check: name, state: 'skipped', message })
  }

  const identity = await check('identity', () => checkIdentity(disk))
  if (identity && !identity.formatted) {
    for (const name of ['log', 'files', 'rows', 'agreement'] as const) skip(name, 'the node has stored nothing yet')
    return { directory, identity, log: undefined, contents: undefined, findings }
  }
  const log = await check('log', () => checkLog(disk))
  progress(`Checking the files of ${directory}`, 0)
  const store = await check('files', async () => {
    const opened = await attempt('open', scratch, () => LevelStore.open(scratch, false))
    defer(() => opened.close())
    return [opened, "every block of LevelDB's files passes its checksum"]
  })
  const contents = store
    ? await check('rows', () => checkRows(store, (done, total) => progress(`Reading ${directory}`, done, total)))
    : skip('rows', 'the files must be whole first')
  if (log && contents) await check('agreement', async () => [true, await checkAgreement(log, contents)])
  else skip('agreement', 'the log and the rows must be whole first')
  return { directory, identity, log, contents, findings }
}

export async function readContents(
  store: RecordStore,
  onProgress: (done: number, total: number) => void,
): Promise<Contents> {
  const snapshot = new RowSnapshot(store.snapshot(), new Digests())
  const [last] = await snapshot.scan(CHECKPOINTS, true, 1, Infinity)
  const expected = last ? Digests.decode(payloadOf(last[1])) : new Digests()
  const total = expected.parts().reduce((sum, part) => sum + expected.rows(part), 0)
  const found = new Digests()
  const states = new Map<number, PartState>()
  let rows = 0
  for await (const page of snapshot.pages(EVERYTHING, LIMITS.pageBytes)) {
    for (const [key, row] of page) {
      if (inRange(CHECKPOINTS, key)) continue
      if (inRange(STATES, key)) states.set(partOfKey(key), decode(partState, payloadOf(row)))
      found.count(row, 1)
      rows++
    }
    onProgress(rows, total)
  }
  const parts = [...new Set([...found.parts(), ...expected.parts()])].sort((a, b) => a - b)
  const synced = last ? Number.parseInt(last[0].slice(1), 16) : 0
  return { store, snapshot, states, rows, synced, parts, agrees: (part) => synced > 0 && found.agrees(expected, part) }
}

async function checkIdentity(disk: Directory): Promise<[Identity, string]> {
  const [identity, file] = await Promise.all([readIdentity(disk), disk.read(IDENTITY_FILE)])
  if (!identity || !file) throw damage('the identity file is missing')
  const twice = file.subarray(0, file.length / 2).equals(file.subarray(file.length / 2))
  const spare = twice ? '' : '; one of its two copies is bad, and the other serves'
  if (!identity.membership) return [identity, `it has yet to enter a cluster${spare}`]
  const { map, no, cluster } = identity.membership
  const member = map.members.find((candidate) => candidate.no === no)
  const who = !member ? 'a removed member' : member.address ? `member ${JSON.stringify(member.id)}` : 'a lone store'
  return [identity, `${who}, cluster ${cluster}, ${map.settings.parts} parts${spare}`]
}

async function checkLog(disk: Directory): Promise<[RecoveredLog, string]> {
  const file = await disk.read(LOG_FILE)
  if (!file) throw damage('the log is missing')
  const log = recoverLog(file)
  const entries = [...log.replicas.values()].reduce((sum, replica) => sum + replica.entries.length, 0)
  const torn = decodeGroups(file).torn
    ? '; its last group is unreadable, from a power cut or damage, and is left out'
    : ''
  return [log, `${entries} entries of ${log.replicas.size} replicas${torn}`]
}

async function checkRows(
  store: RecordStore,
  onProgress: (done: number, total: number) => void,
): Promise<[Contents, string]> {
  // This checks the chain of checkpoints.
  await Rows.open(store, ROWS_OPTIONS)
  const contents = await readContents(store, onProgress)
  const odd = contents.parts.filter((part) => !contents.agrees(part)).map((part) => (part === OWN ? 'its own' : part))
  if (odd.length > 0) throw damage(`rows are missing or stale in these parts: ${odd.join(', ')}`)
  return [contents, `${contents.rows} rows pass their checksums and match the digests`]
}

async function checkAgreement(log: RecoveredLog, { states, synced, snapshot }: Contents): Promise<string> {
  if (synced < log.checkpoint) throw damage('the record store has lost writes that it had synced')
  for (const [part, replica] of log.replicas) {
    const state = states.get(part)
    if (state?.incarnation === replica.incarnation)
      tailFor(replica, (await summarizeSpilled(snapshot, part, state)).last)
    else if (replica.base.index + replica.entries.length > 0) throw damage(`the state of part ${part} is missing`)
  }
  return 'the log goes on from where the records end'
}
