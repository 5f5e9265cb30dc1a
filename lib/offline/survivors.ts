import { readdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { upTo } from '../base/collections.ts'
import { type Key, partOf } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { LIMITS } from '../base/limits.ts'
import { DEFAULT_PARTS } from '../node/membership/founding.ts'
import type { Settings } from '../placement/map.ts'
import { NEWEST_VERSION, OLDEST_VERSION } from '../protocol/versions.ts'
import { attempt } from '../storage/files.ts'
import { formatOf, type Membership } from '../storage/identity.ts'
import type { RecoveredLog } from '../storage/log/recovery.ts'
import { OWN, partOfRow, RECORDS } from '../storage/rows/format.ts'
import type { Defer } from './clean-up.ts'
import { salvageLog, salvageRecords } from './salvage.ts'
import { type Contents, type Progress, readStopped, type Stopped } from './stopped.ts'

export interface Survivor {
  directory: string
  /** Absent if its identity file is lost. */
  membership: Membership | undefined
  /** Its directory's, which may be ahead of its map. Without an identity, any record may be new. */
  format: number
  /** Absent if it has stored nothing yet. */
  contents: Contents | undefined
  /** Its log, where that is whole. */
  log: RecoveredLog | undefined
  /** That log, or the pieces of a damaged one. */
  logs: RecoveredLog[]
  damage: string[]
  /** Where it has set files aside after damage. They are not read. */
  unread: string[]
}

const refuse = (message: string) => new RingError('RING_CONFIG', message)

export async function readSurvivors(directories: string[], salvage: boolean, defer: Defer, progress: Progress) {
  const survivors: Survivor[] = []
  for (const directory of directories) {
    const survivor = await survivorOf(await readStopped(directory, defer, progress), salvage, defer, progress)
    const [first = survivor] = survivors
    if (!survivor.membership && directories.length > 1) {
      throw refuse(`${directory} has lost its identity, so its cluster is unknown. Leave it out, or salvage it alone.`)
    }
    if (survivor.membership?.cluster !== first.membership?.cluster) {
      throw refuse(
        `${first.directory} and ${directory} belong to different clusters. Give the survivors of one. ` +
          'A directory that has been recovered already is a new cluster, and is ready to be opened.',
      )
    }
    survivors.push(survivor)
  }
  return survivors
}

async function survivorOf(stopped: Stopped, salvage: boolean, defer: Defer, progress: Progress): Promise<Survivor> {
  const { directory, identity, log, contents, findings } = stopped
  const damage = findings.filter(({ state }) => state === 'damaged').map(({ message }) => message)
  const names = await attempt('read', directory, () => readdir(resolve(directory)))
  const unread = names.filter((name) => /^damaged-\d+$/.test(name)).map((name) => join(directory, name))
  if (identity && !identity.membership) {
    const earlier = unread.length > 0 ? ` Its earlier data may be in ${unread.join(' or ')}: salvage that alone.` : ''
    throw refuse(`${directory} never entered a cluster. Leave it out.${earlier}`)
  }
  const format = identity ? formatOf(identity) : NEWEST_VERSION
  const survivor = { directory, membership: identity?.membership ?? undefined, format, contents, log, damage, unread }
  if (damage.length === 0) return { ...survivor, logs: log ? [log] : [] }
  if (!salvage) {
    const next = 'Leave it out, or add --salvage to take what still passes its checksums.'
    throw new RingError('LEVEL_CORRUPTION', `${directory} is damaged (${damage.join('; ')}). ${next}`)
  }
  return {
    ...survivor,
    contents: contents ?? (await salvageRecords(directory, defer, progress)),
    logs: log ? [log] : await salvageLog(directory),
  }
}

/** Without an identity, `parts` is the lowest number that puts each key in the part where it is found. */
export async function settingsOf([first]: Survivor[]): Promise<Settings> {
  if (first?.membership) return first.membership.map.settings
  const { contents, logs = [] } = first ?? {}
  const replicas = logs.flatMap((log) => [...log.replicas])
  const known = [...(contents?.states.keys() ?? []), ...(contents?.parts ?? []), ...replicas.map(([part]) => part)]
  // The highest part holds the map in a lone store, but in only five members of a cluster.
  const lowest = Math.max(0, ...known.filter((part) => part !== OWN))
  let candidates = upTo(OWN).slice(lowest || 1)
  function place(key: Key, part: number): void {
    candidates = candidates.filter((parts) => partOf(key, parts) === part)
  }
  for (const [part, { entries }] of replicas) {
    for (const { command } of entries) if ('writes' in command) for (const { key } of command.writes) place(key, part)
  }
  for await (const page of contents?.snapshot.pages(RECORDS, LIMITS.pageBytes) ?? []) {
    for (const [key, row] of page) place(key, partOfRow(row))
    if (candidates.length <= 1) break
  }
  const guessing = !contents?.states.size && replicas.length === 0 && candidates.includes(DEFAULT_PARTS)
  return { parts: guessing ? DEFAULT_PARTS : (candidates[0] ?? (lowest || 1)), columns: 0, read: 0, write: 0 }
}

/** By the newest map that any of them has seen. */
export function absentMembers(survivors: Survivor[]): string[] {
  const memberships = survivors.flatMap(({ membership }) => membership ?? [])
  const [newest] = memberships.map(({ map }) => map).sort((a, b) => b.version - a.version)
  return newest?.members.filter(({ no }) => !memberships.some((known) => known.no === no)).map(({ id }) => id) ?? []
}

/** A recovered store must be refused by a release that would misread its records. */
export function clusterVersionAmong(survivors: Survivor[]): number | undefined {
  const versions = survivors.map(({ format }) => format)
  return Math.max(...versions) > OLDEST_VERSION ? Math.max(...versions) : undefined
}
