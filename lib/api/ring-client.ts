import type { Participant, PeerConfig } from '../node/config.ts'
import { CLIENT_OPTIONS, MEMBER_NAMES } from './constructor-options.ts'
import { Database } from './database.ts'
import { configError } from './errors.ts'
import { addressList, constructorOptions, type PeerSettings, peerSettings, type RingClientOptions } from './options.ts'
import { openInItsThread } from './thread.ts'

/** The whole data API for a process that holds no data. Any one address is enough to find the other members. */
export class RingClient<K = string, V = string> extends Database<K, V> {
  readonly #addresses: string[]
  readonly #peer: PeerSettings

  constructor(addresses: string | readonly string[], options?: RingClientOptions<K, V>) {
    const given = constructorOptions(options)
    const stray = MEMBER_NAMES.find((name) => given[name] !== undefined)
    if (stray) throw configError(`The option "${stray}" is for members. Leave it out, or use RingLevel.`)
    const peer = peerSettings(given, CLIENT_OPTIONS)
    const checked = addressList(peer, 'addresses', addresses)
    super(peer, false)
    this.#addresses = checked
    this.#peer = peer
  }

  protected override async _connect(config: PeerConfig): Promise<Participant> {
    const addresses = this.#addresses
    const { limits } = this.#peer.environment
    return openInItsThread(this.#peer, config, { type: 'client', addresses }, async () => {
      const { openClient } = await import('../node/client.ts')
      return openClient({ ...config, addresses, limits })
    })
  }
}
