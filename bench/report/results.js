import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, release, totalmem, type } from 'node:os'
import { join } from 'node:path'
import { packageVersion } from '../systems/peers.js'
import { charts } from './charts.js'

export function environment(peerVersions) {
  const git = spawnSync('git', ['describe', '--always', '--dirty'], { encoding: 'utf8' })
  return {
    hardware: {
      cpu: cpus()[0]?.model,
      cores: availableParallelism(),
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      os: `${type()} ${release()} ${process.arch}`,
    },
    versions: {
      'ring-level': packageVersion(new URL('../../package.json', import.meta.url)),
      commit: git.status === 0 ? git.stdout.trim() : undefined,
      node: process.versions.node,
      level: packageVersion(new URL('../../node_modules/level/package.json', import.meta.url)),
      ...peerVersions,
    },
  }
}

export function readRows(folder) {
  const file = join(folder, 'results.json')
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).rows : {}
}

/** Replaces one row whole, since figures compare only within a run, and draws the charts anew. */
export function saveRow(folder, name, row) {
  const rows = { ...readRows(folder), [name]: row }
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, 'results.json'), `${JSON.stringify({ rows }, null, 2)}\n`)
  for (const [file, svg] of charts(rows)) writeFileSync(join(folder, file), svg)
}
