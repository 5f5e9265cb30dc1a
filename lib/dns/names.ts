import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import { crc32 } from 'node:zlib'
import { RingError } from '../base/errors.ts'
import { parseAddress } from '../transport/address.ts'

// Every name that enters a zone comes through here, and is letters, digits and hyphens in lower case with no final dot.

export interface Host {
  name: string
  addresses: string[]
}

const LABEL = /^[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?$/
const MAX_NAME = 253
/** Leaves room for any member's label. */
const MAX_ZONE = MAX_NAME - 64

export function hostName(text: string): string | undefined {
  const bare = text.replace(/\.$/, '')
  const isPlain = /^[ -~]*$/.test(bare)
  if (!isPlain && !/^[\p{L}\p{M}\p{N}.-]+$/u.test(bare)) return undefined
  const name = isPlain ? bare.toLowerCase() : domainToASCII(bare)
  return name.length <= MAX_NAME && name.split('.').every((label) => LABEL.test(label)) ? name : undefined
}

export function isWithin(name: string, origin: string): boolean {
  return name === origin || name.endsWith(`.${origin}`)
}

/** An address that a record can hold, which rules out an IPv6 scope. */
export function isAddress(text: string): boolean {
  return isIP(text) !== 0 && !text.includes('%')
}

export function zoneName(text: string): string {
  const name = hostName(text.trim())
  if (name && name.length <= MAX_ZONE) return name
  throw new RingError('RING_CONFIG', `${JSON.stringify(text)} cannot be a zone. Give a name such as db.example.com.`)
}

/** An id that is no host name, or that differs from an earlier one by case alone, gets a label made from it. */
export function memberNames(ids: string[], origin: string): string[] {
  const taken = new Set<string>()
  return ids.map((id) => {
    const stem = id
      .toLowerCase()
      .replace(/[^a-z\d]+/g, '-')
      .slice(0, 40)
      .replace(/^-|-$/g, '')
    const own = hostName(`${id}.${origin}`)
    const name = own && !taken.has(own) ? own : `${stem || 'unit'}-${crc32(id).toString(16).padStart(8, '0')}.${origin}`
    taken.add(name)
    return name
  })
}

/** From `name` or `name=address`. With none given it is this server, where its address is known. */
export function nameServersOf(given: string[], origin: string, listen: string | undefined): Host[] {
  const host = listen === undefined ? '' : parseAddress(listen).host
  if (given.length === 0) {
    const known = isAddress(host) && !/^[0.:]+$/.test(host)
    return [known ? { name: `ns.${origin}`, addresses: [host] } : { name: 'localhost', addresses: [] }]
  }
  const servers = new Map<string, string[]>()
  for (const text of given) {
    const [left = '', ...addresses] = text.split('=')
    const name = hostName(left)
    if (!name || name === origin || !addresses.every(isAddress) || isWithin(name, origin) !== addresses.length > 0) {
      const rule = 'Give a full name other than the zone, with =address if and only if it lies inside the zone.'
      throw new RingError('RING_CONFIG', `${JSON.stringify(text)} cannot be a name server. ${rule}`)
    }
    servers.set(name, [...new Set([...(servers.get(name) ?? []), ...addresses])])
  }
  return [...servers].map(([name, addresses]) => ({ name, addresses }))
}
