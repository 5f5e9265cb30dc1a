import { isUtf8 } from 'node:buffer'
import { ignore } from '../base/async.ts'
import type { Logger } from '../base/logger.ts'

/** Control characters, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu
const SHORT: Record<string, string> = { '\t': '\\t', '\n': '\\n', '\r': '\\r' }

const hex = (character: string, digits: number) => character.charCodeAt(0).toString(16).padStart(digits, '0')
const escaped = (character: string) => SHORT[character] ?? `\\u${hex(character, 4)}`

/** Text that stays on its line and cannot drive a terminal. */
export function shown(data: string | Buffer): string {
  if (typeof data === 'string' || isUtf8(data)) return data.toString().replace(UNSAFE, escaped)
  return data.toString('latin1').replace(/[^ -~]/g, (byte) => `\\x${hex(byte, 2)}`)
}

export function jsonLine(value: object): string {
  return `${JSON.stringify(value).replace(UNSAFE, escaped)}\n`
}

/** As in an export: bytes that are not UTF-8 go as base64, under a name that says so. */
export function jsonField(name: 'key' | 'value' | 'data', bytes: Buffer | undefined): object {
  if (bytes === undefined) return {}
  return isUtf8(bytes) ? { [name]: bytes.toString() } : { [`${name}Base64`]: bytes.toString('base64') }
}

/** Waits for the reader, and fails with `EPIPE` once it has gone. */
export function write(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(data, (error) => (error ? reject(error) : resolve())))
}

/** One result, for a program or for a person. */
export function print(json: boolean | undefined, value: object, lines: string[]): Promise<void> {
  return write(json ? jsonLine(value) : lines.map((line) => `${shown(line)}\n`).join(''))
}

export function warn(message: string): void {
  process.stderr.write(`ring-level: ${shown(message)}\n`)
}

/** What a long-running command tells as it goes. It outlives its reader. */
export function createLog(json: boolean | undefined) {
  return (level: 'info' | 'warn' | 'error', message: string, fields: object = {}): void => {
    const time = new Date().toISOString()
    const details = Object.entries(fields).flatMap(([name, value]) =>
      value === undefined ? [] : ` ${name}=${JSON.stringify(value)}`,
    )
    const text = `${time} ${level.padEnd(5)} ${shown(message + details.join(''))}\n`
    process.stdout.write(
      json ? jsonLine({ ...fields, time, level, message, detail: Reflect.get(fields, 'message') }) : text,
    )
  }
}

export function asLogger(log: ReturnType<typeof createLog>): Logger {
  const at = (level: 'info' | 'warn' | 'error') => (fields: object, message: string) => log(level, message, fields)
  return { debug: ignore, info: at('info'), warn: at('warn'), error: at('error') }
}

export function columns(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(shown))
  const widths = (cells[0] ?? []).map((_, at) => Math.max(...cells.map((row) => row[at]?.length ?? 0)))
  return cells.map((row) =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd(),
  )
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`
}

/** Sorted numbers, as in "0-3, 7". */
export function spans(numbers: number[]): string {
  const runs: number[][] = []
  for (const number of numbers) {
    const run = runs.at(-1)
    if (run?.at(-1) === number - 1) run[1] = number
    else runs.push([number])
  }
  return runs.map((run) => run.join('-')).join(', ')
}
