// Follows the tutorial with its own files, on free ports.
import assert from 'node:assert/strict'
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { workspace } from '../examples/programs.js'
import { moveAddresses } from './addresses.js'
import { ROOT, readPage } from './pages.js'
import { assertShows, transcriptOf } from './shell.js'

const IDS = ['a', 'b', 'c']

test('the tutorial leads to three instances whose queue and leader outlive a kill', async (t) => {
  const { directory, runInside } = workspace(t)
  mkdirSync(join(directory, 'node_modules'))
  symlinkSync(ROOT, join(directory, 'node_modules', 'ring-level'), 'junction')
  const moves = {}
  const { blocks } = readPage('docs/tutorial.md')
  for (const { file, code } of blocks.filter(({ file }) => file)) {
    // The first attempt at a mail lasts until its worker is killed, and the second takes no time.
    const paced = code.replace('sleep(5000)', 'sleep(job.attempt === 1 ? 3_600_000 : 0)')
    writeFileSync(join(directory, file), await moveAddresses(paced, moves))
  }
  /** Runs a line of the tutorial's, and resolves to its output. */
  async function type(line, exitCode = 0) {
    const [program, file, ...args] = (await moveAddresses(line, moves)).trim().split(' ')
    const running = runInside(program === 'npx' ? join(ROOT, 'dist/cli/main.js') : file, args)
    assert.equal(await running.exited, exitCode, running.stderr)
    return running.stdout
  }
  const codeWith = (text) => blocks.find(({ code }) => code.includes(text)).code
  async function replay(text) {
    const { commands, shown } = transcriptOf(codeWith(text))
    let output = ''
    for (const line of commands) output += await type(line)
    assertShows(output, shown)
  }

  await replay('$ node first.mjs')

  const start = (id) => runInside('app.mjs', [id])
  const instances = IDS.map(start)
  const whoPrints = (text) => until(`one prints ${text}`, () => instances.find(({ stdout }) => stdout.includes(text)))
  async function killAndRestart(victim, whileDown) {
    const i = instances.indexOf(victim)
    await victim.kill()
    await whileDown()
    assert.equal(victim.stderr, '')
    instances[i] = start(IDS[i])
    await instances[i].printed(/is ready/)
  }

  await Promise.all(instances.map((each) => each.printed(/is ready/)))
  await replay('ring-level put greeting')
  const leader = await whoPrints('users: 0')
  const others = instances.filter((each) => each !== leader)
  await killAndRestart(leader, async () => {
    await until('another leads', () => others.some(({ stdout }) => stdout.includes('users: 0')))
    assert.match(await type(codeWith('ring-level status'), 9), /^Not healthy/)
  })

  instances[0].type('ada')
  await instances[0].printed(/signed up ada/)
  instances[1].type('ada')
  await instances[1].printed(/ada is taken/)
  await killAndRestart(await whoPrints('sending mail to ada, attempt 1'), () => whoPrints('sent mail to ada'))
  assert.match(await type('npx ring-level scan --prefix user: --connect 127.0.0.1:7401'), /^user:ada\t\S+\n$/)

  for (const each of instances) each.signal('SIGINT')
  for (const each of instances) assert.deepEqual([await each.exited, each.stderr], [0, ''])
})
