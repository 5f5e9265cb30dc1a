// In the package, scripts/embed-page.js replaces this module with one that holds the files' text.
import { readFile } from 'node:fs/promises'

/** The same folder from lib/, and from a dist/ that only tsc has written. */
const FOLDER = new URL('../../lib/gateway/page/', import.meta.url)

export function readPageFile(name: string): Promise<string> {
  return readFile(new URL(name, FOLDER), 'utf8')
}
