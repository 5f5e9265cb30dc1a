// What a reader does between the manual's shell blocks, and what each must have done.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { until } from '../../docs/examples/demo/fleet.js'
import { portOf } from './addresses.js'

const prints = (script, pattern) => async (shell) => assert.match(await shell.run(script), pattern)
const printed = (pattern) => (shell) => assert.match(shell.output, pattern)

async function untilFileHas(shell, name, text) {
  await shell.run(`touch ${name}`)
  await until(`${name} has ${text}`, () => readFileSync(join(shell.directory, name), 'utf8').includes(text), 180_000)
}

/** The block's one server must answer this request with the test's app. */
const distributes = (request) => async (shell, moves) => {
  await shell.printed('Listening')
  await prints(`curl ${request(moves)}`, /^the app$/m)(shell)
}

/**
 * By a text that the block contains:
 * - `before` is a script, and `after(shell, moves)` a check.
 * - `edit(code, moves)` changes the block, whose addresses have been moved by then.
 * - `exitCode` is that of its last command, and `refusals` are the HTTP statuses of 400 or more that it gets.
 * - `varies` marks output that depends on who serves just then, so only the first word of each line is compared.
 * - `streamsUntil` is for a last command that never ends. It is left running once it has printed this.
 */
export const STAGES = {
  // operations.md, and then recovery.md
  '--members $members': { edit: (code) => code.replace('--members', '--parts 8 --members') },
  '// app.mjs': {
    after: (shell) => shell.run('kill %1; wait %1; RING_ID=a node app.mjs & ring-level status --wait 3m'),
  },
  '--id d': { after: (shell) => untilFileHas(shell, 'd.log', 'Ready') },
  'ring-level remove d': { after: (shell) => shell.run('wait $!') },
  'RING_SECRET="$RING_SECRET': { after: (shell) => shell.run('ring-level put kept yes; ring-level status --wait 3m') },
  'ring-level verify': { before: 'for pid in $(jobs -pr); do kill $pid; wait $pid; done' },
  'force-recover --dir data/a\n': { exitCode: 10, after: printed(/Nothing has been changed/) },
  'data/new-b': {
    async after(shell) {
      for (const id of ['b', 'c']) await untilFileHas(shell, `${id}.log`, 'Ready')
      await prints('ring-level get kept; kill -9 $(jobs -pr)', /^yes$/m)(shell)
    },
  },
  '--salvage --yes': {
    before: `echo '{"key":"a","value":"saved"}' > a.ndjson; ring-level import a.ndjson --dir data/lone
      rm data/lone/records/CURRENT`,
    after: prints('ring-level get a --dir data/lone', /^saved$/m),
  },
  'cp data/lone/identity': {
    before: 'mkdir data/lone/damaged-1; cp -R data/lone/log data/lone/records data/lone/damaged-1',
    exitCode: 10,
    after: printed(/Survivor +data\/lone\/damaged-1/),
  },

  // deploys.md
  '// instance.mjs': {
    // Alone, it founds a cluster and then has nobody to leave its data to.
    edit: (code) => code.replace('expect: 3', 'expect: 1').replace('25_000', '100'),
    async after(shell) {
      await shell.run('RING_SECRET=secret node instance.mjs &')
      await shell.printed('ready')
      await prints('kill $!; wait $!', /^This member has not left/m)(shell)
    },
  },
  'systemctl restart': { after: prints('cat systemctl.calls', /^restart app$/m) },
  'pm2 restart': { after: prints('cat docker.calls pm2.calls', /--wait c\n.*app-c --update-env\n/s) },

  // monitoring.md, concepts.md and backups.md
  '$ ring-level status\n': { edit: (code) => code.replace('status', 'status --wait 3m'), varies: true },
  '$ ring-level locate': { varies: true },
  'ring-level export backup.ndjson': { before: 'ring-level put backed up' },
  'count --dir restored': { after: printed(/^[1-9]\d*$/m) },
  'ring-level import backup.ndjson\n': {
    before: 'export RING_CONNECT=$EMPTY_CLUSTER',
    after: printed(/^Imported [1-9]/m),
  },

  // cli.md
  '--config member.json': { after: (shell) => shell.printed('Listening').then(() => shell.run('kill $!; wait $!')) },
  'logo.png': { before: 'echo a picture > logo.png', after: prints('cat copy.png', /^a picture$/m) },
  'ring-level watch': { streamsUntil: 'synced', after: printed(/^1\nuser:ada\tAda\n/m) },
  'ring-level enqueue': { after: printed(/^welcome-ada\n.*^"hello"\n/ms) },
  './old-level': { after: printed(/^Imported \d+ records\.\nImported 1 record\./m) },

  // gateway.md, distributor.md and dns.md
  'ring-level gateway': { after: (shell) => shell.printed('Listening') },
  'If-Match': {
    // The manual's version is any that the reader has seen.
    edit: (code) => code.replace('"12"', '"99999999"'),
    refusals: [412],
  },
  '/watch?': { streamsUntil: 'event: synced' },
  '/topics/': { streamsUntil: 'event: message' },
  'distribute --service': { after: distributes((moves) => `${moves['127.0.0.1:8080']}/users/ada`) },
  'distribute --table': { after: distributes((moves) => `-H 'Host: p2.project.com' ${moves['127.0.0.1:8081']}`) },
  'dns --zone db': { after: (shell) => shell.printed('Listening') },
  '$ dig': { edit: (code, moves) => code.replace('5300', portOf(moves['127.0.0.1:5300'])) },
  '--zone-file': {
    async after(shell) {
      await untilFileHas(shell, 'rndc.calls', 'reload project.com')
      await prints('cat project.com.zone', /^p6\b.*127\.0\.0\.1$/m)(shell)
    },
  },
}
