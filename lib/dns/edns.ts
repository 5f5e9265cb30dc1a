import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { ignore } from '../base/async.ts'
import { codeOf, messageOf } from '../base/errors.ts'
import { Responder } from './responder.ts'
import { serveDns } from './server.ts'
import { hostsOf, nextSerial, type Unit, type Zone, type ZoneSettings } from './zone.ts'
import { lastSerial, runReload, writeZone } from './zone-file.ts'

/** Checks every unit once. */
export type Survey = (signal: AbortSignal) => Promise<Unit[]>
export type Log = (level: 'info' | 'warn', message: string, fields?: object) => void

export interface EdnsOptions extends ZoneSettings {
  /** Milliseconds between surveys. */
  interval: number
  listen: string | undefined
  zoneFile: string | undefined
  reload: string | undefined
  log: Log
  signal: AbortSignal
}

/** Mat Deris's main loop, until `signal` aborts. Once it has started, no failure ends it: it keeps the last answers. */
export async function runEdns(survey: Survey, options: EdnsOptions): Promise<void> {
  const { origin, ttl, nameServers, listen, zoneFile, reload, log, signal } = options
  const earlier = zoneFile === undefined ? undefined : await lastSerial(zoneFile)
  const units = await firstSurvey(survey, options)
  if (!units) return

  let zone: Zone = { origin, ttl, nameServers, serial: nextSerial(earlier, Date.now()), hosts: hostsOf(units, options) }
  let responder = new Responder(zone)
  const server = listen && (await serveDns(listen, (message, over) => responder.respond(message, over)))

  async function follow(): Promise<void> {
    const hosts = hostsOf(await survey(signal), options)
    if (isDeepStrictEqual(hosts, zone.hosts)) return
    const before = zone
    zone = { ...zone, hosts, serial: nextSerial(zone.serial, Date.now()) }
    responder = new Responder(zone)
    logChanges(before, zone, log)
  }

  let written = zone
  let reloaded: Zone | undefined
  async function publish(path: string): Promise<void> {
    const current = zone
    if (written !== current) await writeZone(path, current)
    written = current
    if (reloaded === current) return
    if (reload !== undefined) await runReload(reload, signal)
    reloaded = current
    log('info', 'The zone file is up to date', { serial: current.serial })
  }

  try {
    if (zoneFile !== undefined) await writeZone(zoneFile, zone)
    logChanges({ ...zone, hosts: [] }, zone, log)
    if (server) log('info', 'Listening', { address: listen })
    // Apart, so that a slow reload holds up no answer.
    await Promise.all([
      repeat(follow, 'A check failed, and the last answers stand', options),
      zoneFile !== undefined && repeat(() => publish(zoneFile), 'The zone was not published; trying again', options),
    ])
  } finally {
    if (server) await server.close()
  }
}

/** Before the first survey any answer would be a guess, so it waits for a cluster that is not there yet. */
async function firstSurvey(survey: Survey, { log, signal }: EdnsOptions): Promise<Unit[] | undefined> {
  while (!signal.aborted) {
    try {
      return await survey(signal)
    } catch (error) {
      if (signal.aborted) break
      if (codeOf(error) !== 'RING_TIMEOUT') throw error
      log('warn', 'Waiting for the cluster', { error: messageOf(error) })
    }
  }
  return undefined
}

/** A failure that lasts is told once. */
async function repeat(task: () => Promise<void>, warning: string, { interval, log, signal }: EdnsOptions) {
  let last: string | undefined
  while (!signal.aborted) {
    const error = await task().then(() => undefined, messageOf)
    if (error !== undefined && error !== last && !signal.aborted) log('warn', warning, { error })
    last = error
    await sleep(interval, undefined, { signal }).catch(ignore)
  }
}

function logChanges(before: Zone, after: Zone, log: Log): void {
  for (const host of after.hosts) {
    if (!before.hosts.some((old) => isDeepStrictEqual(old, host))) log('info', 'A name resolves anew', host)
  }
}
