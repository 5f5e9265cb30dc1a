// The manual's shell blocks, page by page as a reader would type them.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { after, describe, test } from 'node:test'
import { Level } from 'level'
import { RingLevel } from 'ring-level'
import { freeAddress } from '../../docs/examples/demo/fleet.js'
import { missing } from '../transport/support.js'
import { moveAddresses } from './addresses.js'
import { bundleCommand } from './command.js'
import { CODE, SHELLS, testOf } from './coverage.js'
import { assertShows, Shell, transcriptOf } from './shell.js'
import { STAGES } from './shell-stages.js'

const blocks = CODE.filter((block) => testOf(block) === 'test/docs/shell.test.js')
const skip =
  missing('bash', '--version') || missing('curl', '-V') || missing('dig', '-v') || missing('openssl', 'version')

const directory = mkdtempSync(join(tmpdir(), 'ring-level-'))
const command = bundleCommand(directory)
const app = createServer((_, response) => response.end('the app')).listen(0, '127.0.0.1')
await once(app, 'listening')
const stores = []
after(async () => {
  app.close().closeAllConnections()
  await Promise.all(stores.map((db) => db.close()))
  rmSync(directory, { recursive: true, force: true })
})

/** Shells run at the same time, and their pages use the same keys. So each has clusters of its own. */
async function openCluster(...ids) {
  const members = await Promise.all(ids.map(async (id) => ({ id, address: await freeAddress() })))
  const options = { members, parts: 6, thread: 'inline', services: { web: app.address().port } }
  const opened = ids.map((id) => new RingLevel(mkdtempSync(join(directory, id)), { id, ...options }))
  stores.push(...opened)
  await Promise.all(opened.map((db) => db.ready({ timeout: Infinity })))
  return members.map(({ address }) => address).join()
}

/** Every row of a table of servers leads to the test's own. */
const moveRows = (code) => code.replace(/^\d+( +\S+ +)10\.0\.0\.\d+/gm, `${app.address().port}$1127.0.0.1`)

async function follow(shell, { language, file, code }, moves) {
  const stage = Object.entries(STAGES).find(([text]) => code.includes(text))?.[1] ?? {}
  if (stage.before) await shell.run(stage.before)
  const moved = await moveAddresses(moveRows(code), moves)
  const edited = stage.edit?.(moved, moves) ?? moved
  if (file) writeFileSync(join(shell.directory, file), edited)
  else {
    const { commands, shown } = language === 'console' ? transcriptOf(edited) : { commands: [edited], shown: [] }
    const script = commands.join('\n').trim()
    await shell.run(stage.streamsUntil ? script.replace(/.*$/, '{ $&\n} &') : script, stage.exitCode)
    if (stage.streamsUntil) await shell.printed(stage.streamsUntil)
    assertShows(shell.output, shown, stage.varies ? 1 : Infinity)
    const refusals = [...shell.output.matchAll(/^status ([45]\d\d)$/gm)].map(([, status]) => Number(status))
    assert.deepEqual(refusals, stage.refusals ?? [], shell.output)
  }
  await stage.after?.(shell, moves)
}

test('every stage belongs to one block', () => {
  const strays = Object.keys(STAGES).filter((text) => blocks.filter(({ code }) => code.includes(text)).length !== 1)
  assert.deepEqual(strays, [])
})

describe('the shell blocks', { skip, concurrency: true }, () => {
  for (const pages of SHELLS) {
    test(`of ${pages.join(', ')} run`, async (t) => {
      const [RING_CONNECT, EMPTY_CLUSTER] = await Promise.all([openCluster('a', 'b', 'c'), openCluster('empty')])
      const shell = new Shell(t, command, { RING_CONNECT, EMPTY_CLUSTER })
      const old = new Level(join(shell.directory, 'old-level'))
      await old.put('old', 'value')
      await old.close()
      const moves = {}
      for (const block of pages.flatMap((page) => blocks.filter((each) => each.page === page))) {
        await follow(shell, block, moves).catch((cause) => {
          throw new Error(`The block at ${block.page}:${block.line} failed: ${cause.message}`, { cause })
        })
      }
    })
  }
})
