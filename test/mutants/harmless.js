// Reads harmless.json: the mutants that change no behavior, or only speed. The reasons are model-labelled.
import { readFileSync } from 'node:fs'

const byFile = JSON.parse(readFileSync(new URL('harmless.json', import.meta.url), 'utf8'))

export const HARMLESS = Object.entries(byFile).flatMap(([file, entries]) =>
  entries.map((entry) => ({ file, ...entry })),
)
