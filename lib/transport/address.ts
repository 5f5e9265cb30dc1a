import { BlockList, isIP, isIPv4, isIPv6 } from 'node:net'
import { networkInterfaces } from 'node:os'
import { RingError } from '../base/errors.ts'

const NAME = /^(?=.{1,254}$)(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/
// Resolvers read such a name as an IPv4 address in shorthand, octal or hexadecimal.
const ENDS_IN_A_NUMBER = /(?:^|\.)(?:\d+|0x[\da-f]*)\.?$/i

const loopback = new BlockList()
loopback.addSubnet('127.0.0.0', 8, 'ipv4')
loopback.addAddress('::1', 'ipv6')

/** Splits `host:port` or `[IPv6]:port`, and drops the brackets. `URL` would take `10.1` for 10.0.0.1. */
export function parseAddress(text: string): { host: string; port: number } {
  const invalid = (cause: string) =>
    new RingError(
      'RING_CONFIG',
      `The address ${JSON.stringify(withoutLogin(text))} ${cause}. Write it like 10.0.0.1:7400, db.internal:7400 or [::1]:7400`,
    )

  if (typeof text !== 'string') throw invalid('is not a string')
  if (text.includes('://')) throw invalid('is a URL')
  const colon = text.lastIndexOf(':')
  if (colon === -1 || colon === text.length - 1 || text.endsWith(']')) throw invalid('has no port')

  let host = text.slice(0, colon)
  if (host === '') throw invalid('has no host')
  if (host.startsWith('[') && host.endsWith(']')) {
    host = host.slice(1, -1)
    if (!isIPv6(host)) throw invalid('has no IPv6 address between its brackets')
  } else if (host.includes(':')) {
    throw invalid('has several colons, and an IPv6 host needs brackets')
  } else if (!isIPv4(host) && (!NAME.test(host) || ENDS_IN_A_NUMBER.test(host))) {
    throw invalid('has a host that is neither an IP address nor a name')
  }

  const digits = text.slice(colon + 1)
  const port = Number(digits)
  if (!/^\d+$/.test(digits) || port < 1 || port > 65535) throw invalid('needs a port from 1 to 65535')
  return { host, port }
}

/** What comes before an `@` may hold a password. */
function withoutLogin(text: unknown): unknown {
  return typeof text === 'string' ? text.replace(/^.*@/s, '***@') : text
}

/** Judges by the text alone, since a name may resolve elsewhere tomorrow. Throws as `parseAddress` does. */
export function isLoopback(address: string): boolean {
  const { host } = parseAddress(address)
  if (isIPv4(host)) return loopback.check(host, 'ipv4')
  if (isIPv6(host)) return loopback.check(host, 'ipv6')
  return host.toLowerCase() === 'localhost'
}

/** False only for an IP address that no interface has. Some systems would let a process bind that too. */
export function isOfThisMachine(address: string): boolean {
  const { host } = parseAddress(address)
  if (!isIP(host) || isLoopback(address)) return true
  const own = new BlockList()
  try {
    for (const found of Object.values(networkInterfaces()))
      for (const { address } of found ?? []) own.addAddress(address, familyOf(address))
  } catch {
    // A sandbox may forbid the list, as systemd's RestrictAddressFamilies does. Then binding has to tell.
    return true
  }
  return own.check(host, familyOf(host))
}

function familyOf(ip: string): 'ipv4' | 'ipv6' {
  return isIPv4(ip) ? 'ipv4' : 'ipv6'
}
