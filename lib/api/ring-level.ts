import { resolve } from 'node:path'
import { ignore } from '../base/async.ts'
import type { Participant, PeerConfig } from '../node/config.ts'
import { CLIENT_OPTIONS, changesFounding, MEMBER_OPTIONS, misspelled } from './constructor-options.ts'
import { Database } from './database.ts'
import { configError, kindOf } from './errors.ts'
import { kCrash } from './internals.ts'
import { inside, kHandle, type Options } from './level.ts'
import { type MemberSettings, memberSettings, type RingLevelOptions } from './member-options.ts'
import { constructorOptions, type PeerSettings, peerSettings } from './options.ts'
import { startRestoring } from './restore.ts'
import { openInItsThread } from './thread.ts'

/** A member of a cluster, or a lone store. */
export class RingLevel<K = string, V = string> extends Database<K, V> {
  readonly #location: string
  readonly #peer: PeerSettings
  readonly #member: MemberSettings
  #node: { crash(): Promise<void> } | undefined
  #stopRestoring = ignore
  #crashed: Promise<void> | undefined

  constructor(location: string, options?: RingLevelOptions<K, V>) {
    if (typeof location !== 'string' || location === '') {
      throw configError(`The first argument must be the path of a directory, but it is ${kindOf(location)}.`)
    }
    const given = constructorOptions(options)
    const peer = peerSettings(given, { ...CLIENT_OPTIONS, ...MEMBER_OPTIONS })
    const member = memberSettings(given, peer)
    super(peer, true)
    this.#location = location
    this.#peer = peer
    this.#member = member
    inside(this)[kHandle].role = member.self?.role ?? 'unit'
  }

  /** The directory, as it was given to the constructor. */
  get location(): string {
    return this.#location
  }

  async [kCrash](): Promise<void> {
    if (this.status === 'opening') await this.open({ passive: true }).catch(ignore)
    // Detached first, so that closing releases no lock and sends nothing.
    if (inside(this)[kHandle].detach()) this.#crashed = this.#node?.crash()
    await Promise.all([this.#crashed, this.close()])
  }

  protected override async _connect(config: PeerConfig, options: Options): Promise<Participant> {
    const { environment } = this.#peer
    const { limits, observe } = environment
    const { discover, restoreFrom, ...settings } = this.#member
    const member = {
      ...settings,
      createIfMissing: options.createIfMissing === true,
      errorIfExists: options.errorIfExists === true,
    }
    const disk = environment.disk(this.#location)
    // The first release opened with such an option, so it cannot be refused. But the default logger would tell nobody.
    for (const one of this.#peer.misspellings) {
      if (changesFounding(one, member.self === undefined)) process.emitWarning(misspelled(one))
    }
    const setup = { type: 'member', location: resolve(this.#location), config: member } as const
    const node = await openInItsThread(this.#peer, { ...config, discover }, setup, async () => {
      const { openNode } = await import('../node/open.ts')
      return openNode({ ...config, ...member, discover, disk, limits, observe })
    })
    this.#node = node
    this.#stopRestoring = restoreFrom ? startRestoring(inside(this)[kHandle], node, restoreFrom) : ignore
    return node
  }

  protected override async _close(): Promise<void> {
    this.#stopRestoring()
    await this.#crashed?.catch(ignore)
    this.#node = undefined
    await super._close()
  }
}
