import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** The text of the bug's file with the bug in it. */
export function patched({ name, file, find, replace }) {
  return [find].flat().reduce(
    (text, one, at) => {
      const pieces = text.split(one)
      if (pieces.length === 2) return pieces.join([replace].flat()[at])
      throw new Error(
        `The patch for "${name}" no longer applies: lib/${file} has \`${one}\` ${pieces.length - 1} times, not once. ` +
          'Update test/planted/bugs.js.',
      )
    },
    readFileSync(join(ROOT, 'lib', file), 'utf8'),
  )
}

/** Gives `task` the path of a scratch copy of lib/ that has the bug. */
export function withPlanted(bug, task) {
  const text = patched(bug)
  const scratch = mkdtempSync(join(tmpdir(), 'ring-planted-'))
  try {
    for (const name of ['lib', 'tsconfig.json']) cpSync(join(ROOT, name), join(scratch, name), { recursive: true })
    writeFileSync(join(scratch, 'lib', bug.file), text)
    return task(join(scratch, 'lib'))
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}
