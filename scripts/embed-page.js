// Runs after tsc. Puts the status page's files into the module that reads them, so that a bundler carries them along.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'

const folder = new URL('../lib/gateway/page/', import.meta.url)
const files = Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(new URL(name, folder), 'utf8')]))

writeFileSync(
  new URL('../dist/gateway/page-files.js', import.meta.url),
  `const FILES = ${JSON.stringify(files, null, 2)};\nexport const readPageFile = async (name) => FILES[name];\n`,
)
