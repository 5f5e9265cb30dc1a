import { Mutex } from 'async-mutex'
import { ignore } from '../base/async.ts'
import { randomId } from '../base/clock.ts'
import { codeOf, RingError } from '../base/errors.ts'
import type { ClusterMap, MemberSpec } from '../placement/map.ts'
import type { Hello } from '../protocol/hello.ts'
import { OLDEST_VERSION } from '../protocol/versions.ts'
import { damage } from '../storage/damage.ts'
import {
  formatOf,
  IDENTITY_FILE,
  type Identity,
  type Membership,
  readIdentity,
  writeIdentity,
} from '../storage/identity.ts'
import { LOG_FILE } from '../storage/log/writer.ts'
import type { NodeConfig } from './config.ts'

const MAX_PEER_POSITIONS = 256
const FORGET_MADE_UP_MS = 3_600_000

/** Keeps the identity file: who this directory is, the newest map, and how far each peer's directory has been. */
export class IdentityFile {
  readonly #config: NodeConfig
  readonly #mutex = new Mutex()
  readonly identity: Identity
  /** The directory held a store already. */
  readonly existed: boolean
  /** It has changed since it was last written. */
  dirty = false
  /** The format that the file on the disk names, which is what keeps an older release out. */
  savedFormat: number

  private constructor(config: NodeConfig, identity: Identity | undefined) {
    this.#config = config
    this.existed = identity !== undefined
    this.identity = identity ?? { directoryId: randomId(config.random), formatted: false, membership: null, peers: [] }
    this.savedFormat = this.identity.leastFormat ?? OLDEST_VERSION
  }

  /** `setAside` is told where the files went, if they were of no use and the node can get its data from others. */
  static async load(config: NodeConfig, setAside: (folder: string, cause: unknown) => void): Promise<IdentityFile> {
    const { disk, founders, join, discovers } = config
    let identity: Identity | undefined
    try {
      identity = await readIdentity(disk)
      const isBlank = !identity || (identity.onlyJoins && !identity.membership)
      if (isBlank && ((await disk.read(LOG_FILE)) || (await disk.hasRecords())))
        throw damage('the identity file is missing')
    } catch (error) {
      if (codeOf(error) !== 'LEVEL_CORRUPTION' || (founders.length < 2 && join.length === 0 && !discovers)) throw error
      return IdentityFile.#afresh(config, (folder) => setAside(folder, error))
    }
    const file = new IdentityFile(config, identity)
    // A thread that ends in a member that has been removed does not make it a new one.
    if (!discovers || !file.#isRemoved || config.restartedAfter) return file
    return IdentityFile.#afresh(config, (folder, fresh) => {
      config.logger.warn({ folder }, 'This member had been removed. Its files are set aside until it has settled anew')
      const cluster = file.membership?.cluster ?? ''
      // If another cluster's folder was deleted by hand, this one may have its name.
      fresh.former = [...(identity?.former ?? []).filter((earlier) => earlier.cluster === cluster), { cluster, folder }]
    })
  }

  static async #afresh(config: NodeConfig, tell: (folder: string, fresh: Identity) => void): Promise<IdentityFile> {
    const file = new IdentityFile(config, undefined)
    const { disk, discovers } = config
    if (!discovers) {
      tell(await disk.setAside([LOG_FILE, IDENTITY_FILE]), file.identity)
      return file
    }
    // No failure may leave an empty directory, which might found a cluster. So there is an identity at every step.
    file.identity.onlyJoins = true
    if (!(await disk.read(IDENTITY_FILE))) await file.save()
    tell(await disk.setAside([LOG_FILE]), file.identity)
    await file.save()
    return file
  }

  get #isRemoved(): boolean {
    const { membership, removed } = this.identity
    return removed === true || membership?.map.members.some(({ no }) => no === membership.no) === false
  }

  /** The options' description of this member, with what they leave to the directory filled in. */
  describe(given: MemberSpec): MemberSpec {
    const { identity, membership } = this
    let id = given.id || membership?.map.members.find(({ no }) => no === membership.no)?.id
    if (!id) {
      identity.madeUpId ??= `m-${identity.directoryId.toString(36).slice(-8)}`
      id = identity.madeUpId
    }
    const { forgetAfter = id === identity.madeUpId ? FORGET_MADE_UP_MS : Infinity } = this.#config
    return { ...given, id, ...(forgetAfter < Infinity && { forgetAfter }) }
  }

  get isSaved(): boolean {
    return !this.dirty && !this.#mutex.isLocked()
  }

  get membership(): Membership | null {
    return this.identity.membership
  }

  /** Some other member holds records, so this directory's can be had again. */
  get replaceable(): boolean {
    const { membership } = this
    return membership?.map.members.some(({ no, role }) => no !== membership.no && role !== 'witness') === true
  }

  save(): Promise<void> {
    return this.#mutex.runExclusive(async () => {
      const format = formatOf(this.identity)
      this.dirty = false
      await writeIdentity(this.#config.disk, this.identity).catch((error) => {
        this.dirty = true
        throw error
      })
      this.savedFormat = format
    })
  }

  /** For a member that is to store something of a version which it has yet to see in a map. */
  raiseFormat(format: number): Promise<void> {
    this.identity.leastFormat = Math.max(format, formatOf(this.identity))
    return this.save()
  }

  idle(): Promise<void> {
    return this.#mutex.waitForUnlock()
  }

  adopt(map: ClusterMap): boolean {
    const { membership } = this
    if (!membership || map.version <= membership.map.version) return false
    membership.map = map
    this.dirty = true
    return true
  }

  /**
   * Deletes the files of the members that this directory has been before, once the same cluster has shown that it has all
   * the data. Until then they may be the last copy.
   */
  async discardFormer(untilWhole: () => Promise<unknown>): Promise<void> {
    const { identity } = this
    if (!identity.former?.length) return
    await untilWhole()
    const next = () => identity.former?.find(({ cluster }) => cluster === this.membership?.cluster)
    for (let former = next(); former; former = next()) {
      await this.#config.disk.discard(former.folder)
      identity.former &&= identity.former.filter((other) => other !== former)
      await this.save()
    }
  }

  noteRemoval(): void {
    if (this.identity.removed) return
    this.identity.removed = true
    this.save().catch(ignore)
  }

  /** From here on it is another directory, which has promised nothing. */
  replaceDirectoryId(): void {
    this.identity.directoryId = randomId(this.#config.random)
    this.identity.formatted = false
    // Its files are set aside next, under a name that a folder which is gone may have had.
    delete this.identity.former
    this.dirty = true
  }

  /** False if the sender's directory has been further on, in another run, than it was when this run opened it. */
  trusts({ directoryId, runId, logPositionAtOpen, logPosition, disk }: Hello): boolean {
    if (disk === 'none') return true
    const { peers } = this.identity
    const known = peers.find((peer) => peer.directoryId === directoryId)
    if (known && known.runId !== runId && logPositionAtOpen < known.logPosition) return false
    if (known?.runId === runId && known.logPosition >= logPosition) return true
    if (known) Object.assign(known, { runId, logPosition })
    else if (peers.push({ directoryId, runId, logPosition }) > MAX_PEER_POSITIONS) peers.shift()
    this.dirty = true
    return true
  }

  /** Refuses options that do not go with what the directory holds. */
  check(): void {
    const { self, settings, founders, join, discovers, restartedAfter } = this.#config
    const refuse = (message: string) => {
      throw new RingError('RING_CONFIG', message)
    }
    if (!this.membership) {
      if (self && founders.length === 0 && join.length === 0 && !discovers) {
        refuse('This directory holds no store. To found a cluster give `members`, and to enter one give `join`.')
      }
      if (!self && this.existed) refuse('This directory was set up for a cluster. Open it with the same options again.')
      return
    }
    const { map, no } = this.membership
    const member = map.members.find((candidate) => candidate.no === no)
    const name = JSON.stringify(member?.id)
    // Its thread may have ended before the application heard that it had left.
    if (!member || (this.#isRemoved && !restartedAfter))
      refuse('This member was removed. To add it again, start it on an empty directory with `join`.')
    else if (!self) {
      if (map.members.length > 1)
        refuse(
          `This directory is member ${name} of a cluster, and cannot be opened as a lone store. ` +
            'Start it with its `id` and `address`, and reach the data through the cluster.',
        )
    } else if (member.address === '') {
      if (join.length > 0 || founders.length > 1 || discovers) {
        refuse(
          'This directory holds a lone store. Open it with `id` and `address` alone, and let the others `join` it.',
        )
      }
    } else if (self.id !== '' && member.id !== self.id)
      refuse(`This directory belongs to member ${name}, not ${JSON.stringify(self.id)}.`)
    const conflict = settingsConflict(settings, map)
    if (conflict) refuse(conflict)
  }
}

export function settingsConflict(given: NodeConfig['settings'], { settings }: ClusterMap): string | undefined {
  const { parts, columns, read, write } = settings
  const fixed = (option: string, value: string) =>
    `\`${option}\` was fixed at ${value} when the cluster was founded. Leave it out.`
  if ((given.parts ?? parts) !== parts) return fixed('parts', String(parts))
  if ((given.columns ?? columns) !== columns)
    return fixed('layout', columns ? `a grid of ${columns} columns` : "'ring'")
  if ((given.read ?? read) === read && (given.write ?? write) === write) return undefined
  return fixed('quorum', read ? `{ read: ${read} }` : write ? `{ write: ${write} }` : "'majority'")
}
