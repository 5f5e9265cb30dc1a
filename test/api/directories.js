import { existsSync, mkdtempSync, rmSync, statfsSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

// Syncing to a real disk is most of what founding a store costs, and is not what these tests are about.
const memory = existsSync('/dev/shm') && statfsSync('/dev/shm')
const base = memory && memory.bavail * memory.bsize > 2 ** 30 ? '/dev/shm' : tmpdir()
const root = mkdtempSync(join(base, 'ring-level-api-'))
process.env.TMPDIR = root
process.on('exit', () => rmSync(root, { recursive: true, force: true }))
let directories = 0

/** A path that does not exist yet. */
export const newDirectory = () => join(root, String(++directories))
