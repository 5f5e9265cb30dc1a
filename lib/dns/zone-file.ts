import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { ignore } from '../base/async.ts'
import { RingError } from '../base/errors.ts'
import { unlessMissing } from '../storage/files.ts'
import { fileError, replaceFile } from '../storage/user-files.ts'
import { recordsOf, type Zone, type ZoneRecord } from './zone.ts'

const BANNER = '; Written by ring-level dns. Changes made here are lost.'
const RELOAD_MS = 30_000
const STDERR_WAIT_MS = 100
const MAX_STDERR_LENGTH = 2000

export function zoneText(zone: Zone): string {
  const lines = recordsOf(zone).map((record) => `${record.name}.\tIN\t${record.type}\t${dataOf(record)}`)
  return [BANNER, `$TTL ${zone.ttl}`, ...lines, ''].join('\n')
}

function dataOf(record: ZoneRecord): string {
  if (record.type !== 'SOA') return record.type === 'NS' ? `${record.data}.` : record.data
  const { mname, rname, serial, refresh, retry, expire, minimum } = record.data
  return `${mname}. ${rname}. ${serial} ${refresh} ${retry} ${expire} ${minimum}`
}

/** The serial that an earlier run left. A file that anything else wrote is refused, since its records would be lost. */
export async function lastSerial(path: string): Promise<number | undefined> {
  const text = await unlessMissing(readFile(path, 'utf8')).catch((error) => Promise.reject(fileError(path, error)))
  if (!text?.trim()) return undefined
  const [, serial] = /\sSOA\s+\S+\s+\S+[\s(]+(\d+)/i.exec(text) ?? []
  if (text.includes(BANNER) && serial) return Number(serial) >>> 0
  const next = 'Name a new file, and delegate a zone of its own to it.'
  throw new RingError('RING_CONFIG', `${path} was not written by this command, and would be overwritten. ${next}`)
}

export function writeZone(path: string, zone: Zone): Promise<void> {
  return replaceFile(path, [Buffer.from(zoneText(zone))]).catch((error) => Promise.reject(fileError(path, error)))
}

/** The operator's command runs as it was given. Nothing from the zone is put into it. */
export async function runReload(command: string, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted()
  // In a process group of its own, since ending the shell alone would leave what the shell is waiting for.
  const detached = process.platform !== 'win32'
  const child = spawn(command, { shell: true, detached, stdio: ['ignore', 'ignore', 'pipe'] })
  let stderr = ''
  child.stderr.setEncoding('utf8').on('data', (text) => {
    stderr = (stderr + text).slice(-MAX_STDERR_LENGTH)
  })
  const closed = once(child, 'close').catch(ignore)
  let wasKilled = false
  function end(): void {
    wasKilled = true
    try {
      if (child.pid) process.kill(detached ? -child.pid : child.pid)
    } catch {
      // It has ended by itself.
    }
  }
  const timer = setTimeout(end, RELOAD_MS)
  signal.addEventListener('abort', end)
  const [status, killSignal] = await once(child, 'exit').finally(() => {
    clearTimeout(timer)
    signal.removeEventListener('abort', end)
  })
  // A daemon that it started may hold the pipe open for good.
  await Promise.race([closed, sleep(STDERR_WAIT_MS, undefined, { ref: false })])
  if (child.stderr instanceof Socket) child.stderr.unref()
  if (status === 0) return
  const how = wasKilled ? `did not end within ${RELOAD_MS / 1000} s` : `ended with ${killSignal ?? `status ${status}`}`
  throw new Error(`The reload command ${how}. ${stderr}`.trim())
}
