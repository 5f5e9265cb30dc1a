import { crc32 } from 'node:zlib'
import { RingError } from '../base/errors.ts'
import type { ClusterMap } from '../placement/map.ts'
import { clusterVersionOf, NEWEST_VERSION, OLDEST_VERSION } from '../protocol/versions.ts'
import { damage } from './damage.ts'
import type { Disk } from './disk.ts'

export const IDENTITY_FILE = 'identity'

/** How a cluster began. `stores[i]` is the `directoryId` of founder i + 1, and the incarnation of its first replicas. */
export interface Genesis {
  map: ClusterMap
  stores: number[]
}

export interface Membership {
  cluster: string
  no: number
  genesis: Genesis
  /** The newest that this node has seen. */
  map: ClusterMap
}

/** The furthest that a peer's directory has been heard to be, and in which run of its process. */
export interface PeerPosition {
  directoryId: number
  runId: number
  logPosition: number
}

/** What `discover` and `leave()` keep. */
interface DeployState {
  /** For a member that is given none. */
  madeUpId?: string
  /** While it belongs to no cluster: the addresses at which there may be other instances. */
  sighted?: string[]
  /** It knows that there is a cluster, so it founds none. */
  onlyJoins?: true
  /** Its cluster has no more use for this directory. */
  removed?: true
  /** Where the files are that it had as an earlier member, which has left that cluster or was removed. */
  former?: { cluster: string; folder: string }[]
}

/** Who a directory is. It stands apart from the log and the records, so that it outlives damage to them. */
export interface Identity extends DeployState {
  /** Drawn anew whenever the log and the records start from nothing. */
  directoryId: number
  /** The file names no older format than this, whatever the map says. As read, it is the one that the file names. */
  leastFormat?: number
  /** They have been created, so their absence is damage. */
  formatted: boolean
  /** `null` until it has founded or joined a cluster. */
  membership: Membership | null
  peers: PeerPosition[]
}

/** As the file names the fields. */
interface Stored extends DeployState, Pick<Identity, 'formatted' | 'membership'> {
  store: number
  peers: { store: number; session: number; mark: number }[]
}

/**
 * The file is the same line twice, the second being a spare: a checksum, a space, and JSON. Its format is the cluster's
 * version, so an older release can open the directory for exactly as long as it can be a member.
 */
export async function writeIdentity(disk: Disk, identity: Identity): Promise<void> {
  const { directoryId, peers, leastFormat, ...rest } = identity
  const positions = peers.map((peer) => ({ store: peer.directoryId, session: peer.runId, mark: peer.logPosition }))
  const json = JSON.stringify({
    format: formatOf(identity),
    store: directoryId,
    ...rest,
    peers: positions,
  })
  const line = Buffer.from(`${checksum(json)} ${json}\n`)
  await disk.replace(IDENTITY_FILE, [line, line])
}

export function formatOf({ leastFormat = OLDEST_VERSION, membership }: Identity): number {
  return Math.max(leastFormat, clusterVersionOf(membership?.map))
}

export async function readIdentity(disk: Disk): Promise<Identity | undefined> {
  const file = await disk.read(IDENTITY_FILE)
  if (!file) return undefined
  // Cut by length, since the damage may be to the line break.
  for (const line of [file.subarray(0, file.length / 2), file.subarray(file.length / 2)]) {
    const json = line.toString('utf8', 9, line.length - 1)
    if (json === '' || line.toString('latin1', 0, 8) !== checksum(json)) continue
    const { format, ...stored } = parse(json)
    const isKnown = typeof format === 'number' && format >= OLDEST_VERSION && format <= NEWEST_VERSION
    if (isKnown && isWhole(stored)) return { ...identityOf(stored), leastFormat: format }
    // While force-recover swaps the files, what stands here is a message.
    if (typeof format === 'string') throw new RingError('RING_CONFIG', `This directory cannot be opened: ${format}`)
    if (isKnown || typeof format !== 'number') throw damage('the identity file cannot be read')
    throw new RingError(
      'RING_CONFIG',
      `This directory has format ${format}, and this version of ring-level reads up to format ${NEWEST_VERSION}. ` +
        'It has not been changed: open it with a newer version.',
    )
  }
  throw damage('the identity file fails its checksum')
}

function parse(json: string): Partial<Stored> & { format?: unknown } {
  try {
    return { ...JSON.parse(json) }
  } catch {
    return {}
  }
}

function isWhole(fields: Partial<Stored>): fields is Stored {
  const { store, formatted, membership, peers, madeUpId = '', sighted = [] } = fields
  if (!Array.isArray(sighted) || [madeUpId, ...sighted].some((text) => typeof text !== 'string')) return false
  const hasPeers = Array.isArray(peers) && peers.every(Boolean)
  return Number.isFinite(store) && typeof formatted === 'boolean' && typeof membership === 'object' && hasPeers
}

function identityOf({ store, peers, ...rest }: Stored): Identity {
  const positions = peers.map((peer) => ({ directoryId: peer.store, runId: peer.session, logPosition: peer.mark }))
  return { directoryId: store, ...rest, peers: positions }
}

function checksum(json: string): string {
  return crc32(json).toString(16).padStart(8, '0')
}
