import { CommanderError } from 'commander'
import { codeOf, isError, messageOf } from '../base/errors.ts'

export const EXIT = {
  ok: 0,
  failure: 1,
  usage: 2,
  notFound: 3,
  conflict: 4,
  unavailable: 5,
  outcomeUnknown: 6,
  auth: 7,
  damaged: 8,
  unhealthy: 9,
  unconfirmed: 10,
  interrupted: 130,
} as const

export const EXIT_HELP = `
Exit codes:
  0  done                        6  a write may or may not have been applied
  1  any other failure           7  a secret or certificate was turned down
  2  bad arguments or input      8  damaged data
  3  no such key                 9  status: not healthy, or not safe
  4  a condition did not hold   10  force-recover: reported, nothing changed
  5  unavailable; try again    130  interrupted`

const BY_CODE: Record<string, number> = {
  RING_CONFIG: EXIT.usage,
  RING_TOO_LARGE: EXIT.usage,
  RING_CONFLICT: EXIT.conflict,
  RING_CURSOR_EXPIRED: EXIT.conflict,
  RING_TIMEOUT: EXIT.unavailable,
  RING_OVERLOADED: EXIT.unavailable,
  LEVEL_LOCKED: EXIT.unavailable,
  RING_OUTCOME_UNKNOWN: EXIT.outcomeUnknown,
  RING_AUTH: EXIT.auth,
  LEVEL_INVALID_PREFIX: EXIT.usage,
  LEVEL_NOT_FOUND: EXIT.notFound,
  LEVEL_CORRUPTION: EXIT.damaged,
  LEVEL_ABORTED: EXIT.interrupted,
  ABORT_ERR: EXIT.interrupted,
}

export function explain(error: unknown): { status: number; code: string; message: string } {
  if (error instanceof CommanderError) {
    const message = `${error.message
      .replace(/^error: /, '')
      .replace(/\.?\n/g, ' ')
      .replace(/\.$/, '')}. See --help.`
    return { status: EXIT.usage, code: 'RING_CONFIG', message }
  }
  const code = String(codeOf(error) ?? 'UNKNOWN')
  if (code === 'LEVEL_DATABASE_NOT_OPEN' && isError(error) && error.cause) return explain(error.cause)
  const status = BY_CODE[code] ?? EXIT.failure
  return { status, code, message: status === EXIT.interrupted ? 'Interrupted.' : inCommandTerms(messageOf(error)) }
}

/** The library's advice names its methods and options. */
function inCommandTerms(message: string): string {
  return message
    .replace(/\b([Ss]ee|If) (?:cluster\.)?status\(\)/g, '$1 "ring-level status"')
    .replace('Await cluster.settled() before other calls', 'Wait for it with "ring-level status --wait 1h"')
    .replace(/\b([Rr]aise) ["`]timeout["`]/g, '$1 --timeout')
    .replace('it needs a longer "timeout"', 'it needs a longer --leave')
    .replace('Import what export() wrote', 'Import what "ring-level export" wrote')
    .replace(/(^|with )import\(\)/, '$1"ring-level import"')
}
