import { createHash } from 'node:crypto'

/** The lines of an export of these entries: a header, a row for each, and the trailer. */
export function exportLines(entries, highestVersion = 1) {
  const rows = [...entries].map(([key, value]) => ({ key, value }))
  const lines = [{ export: 'ring-level', format: 1, highestVersion }, ...rows].map(
    (line) => `${JSON.stringify(line)}\n`,
  )
  const sha256 = createHash('sha256').update(lines.join('')).digest('hex')
  return [...lines, `${JSON.stringify({ count: rows.length, sha256 })}\n`]
}
