// The files that are mutated, each with the tests that must catch its mutants, the likeliest first.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../planted/plant.js'
import { mutantsOf } from './generate.js'

const within = (folder, ...names) => names.map((name) => `test/${folder}/${name}.test.js`)

function area(files, tests, scenarios) {
  return files.map((file) => {
    const own = (path) => path.endsWith(`/${file.split('/').at(-1)}.test.js`)
    const ownFirst = tests.toSorted((a, b) => own(b) - own(a))
    return { file: `${file}.ts`, tests: ownFirst, scenarios: within('scenarios', ...scenarios) }
  })
}

const REPLICATION = ['log', 'progress', 'replica', 'master', 'candidate', 'reconfigure', 'commands']

export const SCOPE = [
  ...area(
    [...REPLICATION, 'messages'].map((name) => `replication/${name}`),
    within('replication', ...REPLICATION, 'random'),
    ['replication', 'membership', 'witnesses'],
  ),
  ...area(
    ['quorum/timestamp', 'quorum/timestamp-vote', 'quorum/votes'],
    within('quorum', 'timestamp', 'timestamp-vote', 'votes'),
    ['votes'],
  ),
  ...area(
    ['arbitration/decide', 'arbitration/hello', 'arbitration/table', 'arbitration/views'],
    within('arbitration', 'decide', 'table', 'views'),
    ['arbitration'],
  ),
  ...area(
    ['storage/machine', 'storage/sessions', 'storage/prepared', 'storage/records', 'storage/request-map'],
    within('storage', 'machine', 'sessions', 'prepared', 'records', 'request-map'),
    ['transactions', 'reports-of-data'],
  ),
  ...area(['routing/coordinator'], within('routing', 'coordinator'), ['transactions']),
  ...area(['node/host/janitor'], within('node', 'janitor'), ['transactions']),
  ...area(['routing/pinning', 'routing/pinned', 'routing/cuts'], within('routing', 'pinning', 'pinned', 'cuts'), [
    'scans',
  ]),
  ...area(['node/host/pins'], within('node', 'pins'), ['scans']),
]

export const sourceOf = (file) => readFileSync(join(ROOT, 'lib', file), 'utf8')

export const allMutants = () => SCOPE.flatMap(({ file }) => mutantsOf(file, sourceOf(file)))
