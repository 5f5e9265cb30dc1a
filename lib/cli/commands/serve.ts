import { aborted } from 'node:util'
import { MEMBER_NAMES } from '../../api/constructor-options.ts'
import { configError } from '../../api/errors.ts'
import { inside, kHandle } from '../../api/level.ts'
import { RingLevel } from '../../api/ring-level.ts'
import { codeOf } from '../../base/errors.ts'
import type { Config } from '../config.ts'
import { explain } from '../exit.ts'
import { type AccessFlags, accessOf, configOf, defined } from '../open.ts'
import { asLogger, createLog } from '../output.ts'
import { stopSignal } from '../signals.ts'

const WAITING_MS = 3000

export async function serve(flags: AccessFlags & Config): Promise<void> {
  const stop = stopSignal()
  const config = await configOf(flags)
  const dir = flags.dir ?? config.dir
  const member = defined(Object.fromEntries(MEMBER_NAMES.map((name) => [name, flags[name] ?? config[name]])))
  if (typeof dir !== 'string') throw configError('Say where the data lives, with --dir or "dir" in --config.')
  if (member.id === undefined && member.discover === undefined)
    throw configError('Say which member this is, with --id or "id" in --config, or give --discover.')
  const leave = flags.leave ?? config.leave

  const log = createLog(flags.json)
  const logger = asLogger(log)
  const db = new RingLevel(dir, { ...member, ...(await accessOf(flags, config)), logger })
  let { id } = member
  const removed = new Promise<void>((resolve) => {
    db.cluster.on('member', (event) => event.id === id && event.state === 'removed' && resolve())
  })
  try {
    await db.open()
    log('info', 'Listening', { id, dir })
    const enter = async () => {
      const handle = inside(db)[kHandle]
      id ??= (await logWaiting(log, (options) => handle.data.ownRun(handle.call(options)))).member
      if (member.discover !== undefined) await logWaiting(log, (options) => db.cluster.settled(options))
      await logWaiting(log, (options) => db.ready(options))
      log('info', 'Ready', { id })
    }
    const failed = new Promise<never>((_, reject) => {
      enter().catch((error) => {
        // Its next start may mend it, as that of a member that was forgotten does.
        if (member.discover !== undefined && db.status === 'open') reject(error)
        else if (db.status === 'open') log('warn', explain(error).message, { code: codeOf(error) })
      })
    })
    await Promise.race([aborted(stop, db), removed, failed])
    if (stop.aborted && typeof leave === 'number') {
      log('info', 'Leaving: waiting for enough other units, and for the data to move to them', { timeout: leave })
      await db.cluster.leave({ timeout: leave })
      log('info', 'This member has left')
    } else {
      log('info', stop.aborted ? 'Handing over' : 'This member has been removed')
    }
  } finally {
    await db.close()
  }
  log('info', 'Stopped')
}

/** Tries for ever longer. The error of an attempt that times out says what it waits for, and how far that has come. */
async function logWaiting<Result>(
  log: ReturnType<typeof createLog>,
  attempt: (options: { timeout: number }) => Promise<Result>,
): Promise<Result> {
  for (let timeout = WAITING_MS, told = ''; ; timeout += WAITING_MS) {
    try {
      return await attempt({ timeout })
    } catch (error) {
      if (codeOf(error) !== 'RING_TIMEOUT') throw error
      const reason = explain(error).message
      if (reason !== told) log('info', 'Waiting', { reason })
      told = reason
    }
  }
}
