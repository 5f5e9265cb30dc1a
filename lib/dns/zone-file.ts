import { exec } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { RingError } from '../base/errors.ts'
import { unlessMissing } from '../storage/files.ts'
import { fileError, replaceFile } from '../storage/user-files.ts'
import { recordsOf, type Zone, type ZoneRecord } from './zone.ts'

const MARK = '; Written by ring-level dns. Changes made here are lost.'
const RELOAD_MS = 30_000

export function zoneText(zone: Zone): string {
  const lines = recordsOf(zone).map((record) => `${record.name}.\tIN\t${record.type}\t${dataOf(record)}`)
  return [MARK, `$TTL ${zone.ttl}`, ...lines, ''].join('\n')
}

function dataOf(record: ZoneRecord): string {
  if (record.type !== 'SOA') return record.type === 'NS' ? `${record.data}.` : record.data
  const { mname, rname, serial, refresh, retry, expire, minimum } = record.data
  return `${mname}. ${rname}. ${serial} ${refresh} ${retry} ${expire} ${minimum}`
}

/** The serial that an earlier run left. A file from any other hand is refused, since its records would be lost. */
export async function lastSerial(path: string): Promise<number | undefined> {
  const text = await unlessMissing(readFile(path, 'utf8')).catch((error) => Promise.reject(fileError(path, error)))
  if (!text?.trim()) return undefined
  const [, serial] = /\sSOA\s+\S+\s+\S+[\s(]+(\d+)/i.exec(text) ?? []
  if (text.includes(MARK) && serial) return Number(serial) >>> 0
  const next = 'Name a new file, and delegate a zone of its own to it.'
  throw new RingError('RING_CONFIG', `${path} was not written by this command, and would be overwritten. ${next}`)
}

export function writeZone(path: string, zone: Zone): Promise<void> {
  return replaceFile(path, [Buffer.from(zoneText(zone))]).catch((error) => Promise.reject(fileError(path, error)))
}

/** The operator's command runs as it was given. Nothing from the zone is put into it. */
export async function runReload(command: string, signal: AbortSignal): Promise<void> {
  await promisify(exec)(command, { timeout: RELOAD_MS, signal })
}
