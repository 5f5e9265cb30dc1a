import { configError } from '../api/errors.ts'
import { badLine, type Line, parseFile } from './lines.ts'

/** Each takes some 50 ms to be made a key. */
const MAX_SECRETS = 256

/** From the file if there is one, else from the variable. Several lines are a list for rotation. */
export async function readSecrets(file: string | undefined, variable: string): Promise<string[] | undefined> {
  if (file !== undefined) return parseFile(file, parseSecrets)
  const value = process.env[variable]
  if (value === undefined) return undefined
  const lines = value
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '')
  if (lines.length === 0) throw configError(`${variable} is set and empty. Give it a value, or unset it.`)
  // A single one is taken as it is, which is how an application passes the same variable on.
  return lines.length > 1 ? lines : [value]
}

/** Every line grants access, so one that may not be meant as a secret is never taken for one. */
export function parseSecrets(lines: Line[]): string[] {
  const secrets = lines.flatMap(({ text, line }) => {
    const secret = text.trim()
    if (secret === '' || /^#+(\s|$)/.test(secret)) return []
    if (secret.startsWith('#')) throw badLine(line, 'may be a secret or a comment. Begin a comment with "# ".')
    if (/^(export\s+)?RING_\w+\s*=/.test(secret)) throw badLine(line, 'sets a variable. Write the secret alone.')
    if (/^(["']).*\1$/.test(secret)) throw badLine(line, 'is in quotes. Write the secret without them.')
    if (/\s#/.test(secret)) throw badLine(line, 'seems to end in a comment. Give that a line of its own.')
    return [secret]
  })
  if (secrets.length > MAX_SECRETS) throw configError(`It has over ${MAX_SECRETS} secrets. Is this the right file?`)
  if (secrets.length > 0) return secrets
  throw configError('It holds no secret. Make one with: openssl rand -base64 32')
}
