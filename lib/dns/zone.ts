import { isIPv4 } from 'node:net'
import type { Answer, SoaData } from 'dns-packet'
import type { Host } from './names.ts'

/** A server as last checked. */
export interface Unit extends Host {
  /** Those of its addresses that answer. */
  live: string[]
  /** The names of the units that may stand in for it, best first. */
  neighbors: string[]
}

export interface ZoneSettings {
  origin: string
  /** In seconds. */
  ttl: number
  nameServers: Host[]
}

export interface Zone extends ZoneSettings {
  serial: number
  hosts: Host[]
}

export type ZoneRecord = Answer &
  ({ type: 'A' | 'AAAA' | 'NS'; data: string } | { type: 'SOA'; data: SoaData }) & { ttl: number }

/** By default BIND refuses a whole zone in which a name has more records of one type. */
const MAX_ADDRESSES = 100

/** Mat Deris's neighbor and recovering modules. The zone's own name lists the units that are up. */
export function hostsOf(units: Unit[], { origin, nameServers }: ZoneSettings): Host[] {
  const live = new Map(units.map((unit) => [unit.name, unit.live]))
  const hosts = units.map(({ name, addresses, neighbors }) => {
    const standIn = [name, ...neighbors].map((other) => live.get(other) ?? []).find((found) => found.length > 0)
    // With nobody to stand in, its own address is as good as any, and is right the moment that it returns.
    return { name, addresses: standIn ?? addresses }
  })
  const up = units.flatMap((unit) => unit.live)
  const all = { name: origin, addresses: up.length > 0 ? up : units.flatMap((unit) => unit.addresses) }
  const others = [all, ...nameServers].filter(({ name, addresses }) => addresses.length > 0 && !live.has(name))
  return [...others, ...hosts].map(({ name, addresses }) => ({
    name,
    addresses: [...new Set(addresses)].slice(0, MAX_ADDRESSES),
  }))
}

/** Seconds since 1970, or one more than the last where that is not ahead in serial arithmetic. */
export function nextSerial(last: number | undefined, nowMs: number): number {
  const now = Math.floor(nowMs / 1000) >>> 0
  return last === undefined || ((now - last) | 0) > 0 ? now : (last + 1) >>> 0
}

export function soaOf({ origin, ttl, serial, nameServers }: Zone): ZoneRecord {
  const mname = nameServers[0]?.name ?? origin
  const data = { mname, rname: `hostmaster.${origin}`, serial, refresh: 300, retry: 60, expire: 604_800, minimum: ttl }
  return { type: 'SOA', name: origin, ttl, data }
}

export function recordsOf(zone: Zone): ZoneRecord[] {
  const { origin, ttl, nameServers, hosts } = zone
  return [
    soaOf(zone),
    ...nameServers.map(({ name }): ZoneRecord => ({ type: 'NS', name: origin, ttl, data: name })),
    ...hosts.flatMap(({ name, addresses }) =>
      addresses.map((data): ZoneRecord => ({ type: isIPv4(data) ? 'A' : 'AAAA', name, ttl, data })),
    ),
  ]
}
