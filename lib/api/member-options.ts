import { MAX_PARTS } from '../base/data.ts'
import type { MemberConfig, NodeConfig } from '../node/config.ts'
import type { MemberSpec, Role, Settings } from '../placement/map.ts'
import { durationOrNever } from './call-options.ts'
import { discoverOf } from './discover.ts'
import { badOption, configError } from './errors.ts'
import { isObject, type Options } from './level.ts'
import { refuseUnknown } from './option-names.ts'
import { addressList, type PeerSettings, type RingClientOptions } from './options.ts'
import type { RestoreFrom } from './restore.ts'
import { servicesOf } from './services.ts'

/** One of the founders in `members`. */
export interface MemberOptions {
  /** Who it is, for good. */
  id: string
  /** Where the others reach it. */
  address: string
  /** Default `'unit'`. */
  role?: Role | undefined
  /** For a mirror, the ids of the units that it backs. */
  units?: readonly string[] | undefined
  /** Members of one zone may fail together, so copies go to different zones. */
  zone?: string | undefined
}

/** With none of `id`, `members`, `join` and `discover`, it is a lone store. */
export interface RingLevelOptions<K = string, V = string> extends RingClientOptions<K, V> {
  /** Who this member is, for good. */
  id?: string | undefined
  /** Where the others reach this member, unless `members` says so. */
  address?: string | undefined
  /** The address to bind, where it differs from the advertised one. */
  listen?: string | undefined
  /** A `'unit'`, the default, holds records and serves them. A `'mirror'` only holds them, and a `'witness'` only votes. */
  role?: Role | undefined
  /** For a mirror, the ids of the units that it backs. */
  units?: readonly string[] | undefined
  /** Where this member runs, such as a rack or an availability zone. Copies go to different zones. */
  zone?: string | undefined
  /** The founders, in ring order. */
  members?: readonly MemberOptions[] | undefined
  /** Addresses of members of the cluster to enter. */
  join?: string | readonly string[] | undefined
  /**
   * In place of `members` and `join`: a name with a port, whose addresses are the instances, or a function that gives
   * their addresses. It is asked again and again. With it, `id` and `address` may be left out.
   */
  discover?: string | (() => readonly string[] | Promise<readonly string[]>) | undefined
  /** With `discover`: the fewest units that found a cluster, and that `leave()` leaves behind. Without it, this member only joins. */
  expect?: number | undefined
  /** This member is removed once it has been down for this many milliseconds. Default one hour without an `id`, else never. */
  forgetAfter?: number | undefined
  /**
   * Gives an export, or `undefined` if there is no backup. A cluster that has just been founded imports it once, before any
   * other call runs. It is called anew for each attempt.
   */
  restoreFrom?: RestoreFrom | undefined
  /** Fixed at founding. Default `'ring'`. */
  layout?: 'ring' | { grid: { columns: number } } | undefined
  /** Fixed at founding. Default `'majority'`. */
  quorum?: 'majority' | { read: number; write?: never } | { write: number; read?: never } | undefined
  /** Fixed at founding. From 1 to 1024. Default 48. */
  parts?: number | undefined
  /** A unit gone for this long is closed out of the ring. Default 60,000 ms. */
  healAfter?: number | undefined
  /** This instance's own servers, by name: each a URL like `http://10.0.0.1:3000`, or a port on the host of this member's address. */
  services?: Readonly<Record<string, string | number>> | undefined
  /** With `false`, opening fails unless the directory holds a store. Default true. */
  createIfMissing?: boolean | undefined
  /** With `true`, opening fails if the directory holds a store. Default false. */
  errorIfExists?: boolean | undefined
}

const IDENTITY_NAMES = ['address', 'listen', 'role', 'units', 'zone', 'members', 'join']
const MAX_ID_BYTES = 255

export type MemberSettings = Omit<MemberConfig, 'createIfMissing' | 'errorIfExists'> &
  Pick<NodeConfig, 'discover'> &
  Pick<RingLevelOptions, 'restoreFrom'>

export function memberSettings(options: Options, peer: PeerSettings): MemberSettings {
  if (options.clientSecret !== undefined && options.secret === undefined) {
    throw configError('A member with a "clientSecret" needs a "secret" too, or clients could pass for members.')
  }
  const { restoreFrom } = options
  if (restoreFrom !== undefined && typeof restoreFrom !== 'function')
    throw badOption('restoreFrom', 'a function that gives an export, such as () => createReadStream(file)', restoreFrom)
  const common = {
    restoreFrom: restoreFrom as RestoreFrom | undefined,
    restores: restoreFrom !== undefined,
    settings: settingsOf(options),
    healAfter: durationOrNever('healAfter', options.healAfter ?? 60_000),
    forgetAfter: options.forgetAfter === undefined ? undefined : durationOrNever('forgetAfter', options.forgetAfter),
    discovers: options.discover !== undefined,
    expect: options.expect === undefined ? 0 : whole('expect', options.expect),
  }
  if (common.discovers) return { ...common, ...discovering(options, peer) }
  // An unset environment variable must not quietly make each instance a lone store.
  if (options.expect !== undefined || ('discover' in options && options.id === undefined)) {
    throw configError('The option "discover" is undefined. Set it, or leave it and "expect" out.')
  }
  if (options.id === undefined) {
    const name = IDENTITY_NAMES.find((name) => options[name] !== undefined)
    if (name) throw configError(`The option "${name}" needs an "id", which says which member this is.`)
    return { ...common, self: undefined, listen: '', founders: [], join: [], services: servicesOf(options.services) }
  }
  if (options.members !== undefined && options.join !== undefined) {
    throw configError('Give "members" to found a cluster or "join" to enter one, but not both.')
  }
  if (options.members === undefined && options.address === undefined) {
    throw configError('A member with an "id" needs "members" or an "address". For a lone store, leave "id" out.')
  }

  const founders = options.members === undefined ? [] : foundersOf(options.members, peer)
  const self = founders.length > 0 ? selfAmong(founders, options, peer) : specOf(options, '', peer)
  const listen = options.listen === undefined ? self.address : peer.address('listen', options.listen)
  const hints = options.join === undefined ? [] : addressList(peer, 'join', options.join)
  const join = hints.filter((address) => peer.canonical(address) !== peer.canonical(self.address))
  return { ...common, self, listen, founders, join, services: servicesOf(options.services, self.address) }
}

function discovering(options: Options, peer: PeerSettings) {
  const other = ['members', 'join'].find((name) => options[name] !== undefined)
  if (other) throw configError(`Give "discover" or "${other}", but not both.`)
  if (options.address === undefined && options.transport !== undefined) {
    throw configError('With a custom "transport", "discover" needs an "address" too.')
  }
  const self = specOf(options, '', peer, true)
  const listen = options.listen === undefined ? self.address : peer.address('listen', options.listen)
  const services = servicesOf(options.services, self.address)
  return { self, listen, founders: [], join: [], services, discover: discoverOf(options.discover, peer) }
}

function foundersOf(members: unknown, peer: PeerSettings): MemberSpec[] {
  if (!Array.isArray(members) || members.length === 0) throw badOption('members', 'a list of { id, address }', members)
  const founders = Array.from(members, (member: unknown, index) => {
    const name = `members[${index}]`
    if (!isObject(member)) throw badOption(name, 'an object with an id and an address', member)
    refuseUnknown(member, ['id', 'address', 'role', 'units', 'zone'], name)
    return specOf(member, `${name}.`, peer)
  })

  const id = repeated(founders, (founder) => founder.id)?.id
  if (id !== undefined) throw configError(`Two members have the id ${quote(id)}. Give each its own.`)
  const address = repeated(founders, (founder) => peer.canonical(founder.address))?.address
  if (address !== undefined) throw configError(`Two members have the address ${quote(address)}. Give each its own.`)

  const units = founders.filter(({ role }) => role === 'unit').map(({ id }) => id)
  if (units.length === 0) throw configError('No member is a unit, so none could serve. Give one the role "unit".')
  for (const mirror of founders) {
    const unknown = mirror.units.find((id) => !units.includes(id))
    if (unknown === undefined) continue
    throw configError(`The mirror ${quote(mirror.id)} backs ${quote(unknown)}, which is not a unit among "members".`)
  }
  return founders
}

function selfAmong(founders: MemberSpec[], options: Options, peer: PeerSettings): MemberSpec {
  const id = idOf('id', options.id)
  const self = founders.find((founder) => founder.id === id)
  if (self === undefined) {
    const ids = founders.map((founder) => quote(founder.id)).join(', ')
    throw configError(`The id ${quote(id)} is not among "members" (${ids}). Use one of those, or enter with "join".`)
  }
  const { address = self.address, role = self.role, units = self.units } = options
  if (peer.canonical(peer.address('address', address)) !== peer.canonical(self.address)) {
    throw configError(`"address" differs from that of ${quote(id)} in "members". To bind another, use "listen".`)
  }
  if (role !== self.role || JSON.stringify(units) !== JSON.stringify(self.units)) {
    throw configError(`"role" or "units" differs from that of ${quote(id)} in "members". State it there only.`)
  }
  const { zone = self.zone } = zoneOf('zone', options.zone)
  if (self.zone !== undefined && zone !== self.zone) {
    throw configError(`"zone" differs from that of ${quote(id)} in "members". State it in one place.`)
  }
  return Object.assign(self, zoneOf('zone', zone))
}

/** With `isDiscovered`, an id or address that is left out comes back empty. */
function specOf(options: Options, path: string, peer: PeerSettings, isDiscovered = false): MemberSpec {
  const isLeftOut = (name: string) => isDiscovered && options[name] === undefined
  const id = isLeftOut('id') ? '' : idOf(`${path}id`, options.id)
  const address = isLeftOut('address') ? '' : peer.address(`${path}address`, options.address)
  const { role = 'unit', units = [] } = options
  if (role !== 'unit' && role !== 'mirror' && role !== 'witness') {
    throw badOption(`${path}role`, '"unit", "mirror" or "witness"', role)
  }
  if (!Array.isArray(units) || (role === 'mirror' && units.length === 0)) {
    throw badOption(`${path}units`, 'a list of the ids of the units that this mirror backs', options.units)
  }
  if (role !== 'mirror' && units.length > 0) throw configError(`${quote(id)} has "units", which only a mirror takes.`)
  const ids = Array.from(units, (unit: unknown, index) => idOf(`${path}units[${index}]`, unit))
  const twice = repeated([id, ...ids], (id) => id)
  if (twice === undefined) return { id, address, role, units: ids, ...zoneOf(`${path}zone`, options.zone) }
  throw configError(`The mirror ${quote(id)} lists ${twice === id ? 'itself' : `${quote(twice)} twice`} in "units".`)
}

function zoneOf(name: string, value: unknown): Pick<MemberSpec, 'zone'> {
  return value === undefined ? {} : { zone: idOf(name, value) }
}

function idOf(name: string, value: unknown): string {
  // An id with half of a surrogate pair would not come back from the disk as it went in.
  const isText = typeof value === 'string' && value !== '' && value.isWellFormed()
  if (isText && Buffer.byteLength(value) <= MAX_ID_BYTES) return value
  throw badOption(name, `text of 1 to ${MAX_ID_BYTES} bytes`, value)
}

function settingsOf({ parts, layout, quorum }: Options): Partial<Settings> {
  return {
    ...(parts !== undefined && { parts: whole('parts', parts) }),
    ...(layout !== undefined && { columns: columnsOf(layout) }),
    ...(quorum !== undefined && quorumOf(quorum)),
  }
}

function columnsOf(layout: unknown): number {
  if (layout === 'ring') return 0
  if (!isObject(layout) || !isObject(layout.grid)) throw badOption('layout', '"ring" or { grid: { columns } }', layout)
  refuseUnknown(layout, ['grid'], 'layout')
  refuseUnknown(layout.grid, ['columns'], 'layout.grid')
  return whole('layout.grid.columns', layout.grid.columns)
}

function quorumOf(quorum: unknown): Pick<Settings, 'read' | 'write'> {
  if (quorum === 'majority') return { read: 0, write: 0 }
  if (!isObject(quorum)) throw badOption('quorum', '"majority", { read: n } or { write: n }', quorum)
  refuseUnknown(quorum, ['read', 'write'], 'quorum')
  if ((quorum.read === undefined) === (quorum.write === undefined)) {
    throw configError('"quorum" takes either "read" or "write". The other follows from r + w = L + 1 in each part.')
  }
  return quorum.read === undefined
    ? { read: 0, write: whole('quorum.write', quorum.write) }
    : { read: whole('quorum.read', quorum.read), write: 0 }
}

/** No other count has a use for more than `parts` does. */
function whole(name: string, value: unknown): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= MAX_PARTS) return value
  throw badOption(name, `a whole number from 1 to ${MAX_PARTS}`, value)
}

function repeated<Item>(items: Item[], identify: (item: Item) => string): Item | undefined {
  const identities = items.map(identify)
  return items.find((item, index) => identities.indexOf(identify(item)) !== index)
}

function quote(text: string): string {
  return JSON.stringify(text)
}
