// The files that are mutated, each with the tests that must catch its mutants, the likeliest first.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../planted/plant.js'
import { mutantsOf } from './generate.js'

const testOf = (name) => `test/${name}.test.js`
const within = (folder, ...names) => names.map((name) => `${folder}/${name}`)

/** Each file's own test comes first, if it has one, and then the others of its area. */
function area(files, tests, scenarios) {
  return files.map((file) => ({
    file: `${file}.ts`,
    tests: tests.toSorted((a, b) => (b === file) - (a === file)).map(testOf),
    scenarios: within('scenarios', ...scenarios).map(testOf),
  }))
}

/** An area in which every file has a test of its own name. */
const mirrored = (files, scenarios) => area(files, files, scenarios)

const REPLICATION = [
  ...within('replication', 'log', 'progress', 'replica', 'master', 'candidate', 'reconfigure'),
  'protocol/commands',
]
const ARBITRATION = within('arbitration', 'decide', 'table', 'views')
const STATE = within('state', 'state-machine', 'request-memory', 'prepared-transactions', 'records', 'request-map')

export const SCOPE = [
  ...area(REPLICATION, [...REPLICATION, 'replication/random'], ['replication', 'membership', 'witnesses']),
  ...mirrored(within('quorum', 'timestamp', 'timestamp-vote', 'votes'), ['votes']),
  ...mirrored(ARBITRATION, ['arbitration']),
  ...area(
    STATE,
    [...STATE, ...within('state', 'operations', 'ranges', 'ephemeral')],
    ['transactions', 'reports-of-data'],
  ),
  ...mirrored(['routing/coordinator'], ['transactions']),
  ...['commit-sender', 'part-writer', 'shared-votes'].flatMap((file) => mirrored([`routing/${file}`], ['sharing'])),
  ...mirrored(['routing/shared-transactions'], ['sharing']),
  ...mirrored(['serving/upkeep/transaction-resolver'], ['transactions']),
  ...mirrored(within('routing/snapshots', 'pinner', 'pinned', 'queue', 'unexpired'), ['scans']),
  ...mirrored(['serving/snapshot-holder'], ['scans']),
]

export const sourceOf = (file) => readFileSync(join(ROOT, 'lib', file), 'utf8')

export const allMutants = () => SCOPE.flatMap(({ file }) => mutantsOf(file, sourceOf(file)))
