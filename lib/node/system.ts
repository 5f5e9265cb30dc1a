import { randomFillSync } from 'node:crypto'
import { Directory } from '../storage/directory.ts'
import type { Environment } from './config.ts'

const words = new Uint32Array(256)
let used = words.length

function word(): number {
  if (used === words.length) {
    randomFillSync(words)
    used = 0
  }
  return words[used++] ?? 0
}

/** The real world. */
export const systemEnvironment: Environment = {
  clock: {
    now: () => performance.now(),
    wall: () => Date.now(),
    after(delayMs, task, background) {
      const timer = setTimeout(task, Math.min(delayMs, 2 ** 31 - 1))
      if (background) timer.unref()
      return () => clearTimeout(timer)
    },
    soon: (task) => void setImmediate(task),
  },
  random: () => ((word() >>> 12) * 2 ** 32 + word()) / 2 ** 52,
  disk: (location) => new Directory(location),
}
