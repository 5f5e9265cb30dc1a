import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Directory } from '../../lib/storage/directory.ts'

export const EVERYTHING = { gte: '', lt: '\u0100' }

/** A temporary location, and handles on it that are unlocked when the test ends. */
export function scratch(t) {
  const root = mkdtempSync(join(tmpdir(), 'ring-level-'))
  const location = join(root, 'node', 'data')
  const disks = []
  t.after(async () => {
    for (const disk of disks) await disk.unlock()
    rmSync(root, { recursive: true })
  })
  async function lock(path = location) {
    const disk = new Directory(path)
    disks.push(disk)
    await disk.lock()
    return disk
  }
  return { root, location, records: join(location, 'records'), lock }
}

/** Integers below `bound`, the same for the same seed. */
export function seeded(seed) {
  let state = seed
  return (bound) => {
    state = (state * 48271) % 2147483647
    return state % bound
  }
}

/** Half of the values compress, so that tables hold both kinds of block. */
export function rows(from, count, size = 100) {
  const random = seeded(from + 1)
  return new Map(
    Array.from({ length: count }, (_, i) => [
      `key-${String(from + i).padStart(8, '0')}`,
      i < count / 2 ? Buffer.alloc(size, i) : Buffer.alloc(size).map(() => random(256)),
    ]),
  )
}

export const filesIn = (folder, pattern) =>
  readdirSync(folder)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(folder, name))

export function contents(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
  return new Map(paths.filter((path) => statSync(path).isFile()).map((path) => [path, readFileSync(path)]))
}

export function flip(path, bit) {
  const bytes = readFileSync(path)
  bytes[bit >> 3] ^= 1 << (bit & 7)
  writeFileSync(path, bytes, { flag: 'r+' })
}

export async function readAll(store) {
  const snapshot = store.snapshot()
  return new Map(await snapshot.scan(EVERYTHING, false, Infinity, Infinity).finally(() => snapshot.close()))
}
