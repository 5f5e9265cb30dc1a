// The manual's JavaScript and TypeScript, against the built package.
import assert from 'node:assert/strict'
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { after, test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { transformSync } from 'esbuild'
import { RingLevel } from 'ring-level'
import { freeAddress, until } from '../../docs/examples/demo/fleet.js'
import { missing, record } from '../transport/support.js'
import { moveAddresses, portOf } from './addresses.js'
import { BLOCKS, isScript, testOf } from './coverage.js'
import { ROOT } from './pages.js'
import { prelude } from './prelude.js'

/** By heading, what a block needs before it runs, and what it must have done. `server` is the block's own. */
const STAGES = {
  'docs/operations.md#growing-and-shrinking': {
    async before() {
      const lone = new RingLevel('./lone', { parts: 2 })
      await lone.put('kept', 'yes')
      await lone.close()
    },
    after: async ({ db }) => assert.equal(await db.get('kept'), 'yes'),
  },
  'docs/gateway.md#in-an-application': {
    async after({ server }) {
      const response = await ask(server, '/ring/kv/config', { authorization: `Bearer ${process.env.RING_TOKEN}` })
      assert.equal(await response.text(), 'old')
    },
  },
  'docs/distributor.md#in-an-application': {
    after: async ({ server }) => assert.equal(await (await ask(server, '/users/ada')).text(), 'the app'),
  },
  'docs/transports.md#nats': {
    skip: missing('nats-server', '--version'),
    async before(t, moves) {
      moves['nats.internal:4222'] = await freeAddress()
      const nats = spawn('nats-server', ['-a', '127.0.0.1', '-p', portOf(moves['nats.internal:4222'])])
      t.after(() => nats.kill('SIGKILL'))
      const log = record(nats.stderr)
      await until('NATS is ready', () => log.text().includes('Server is ready'))
    },
  },
}

async function ask(server, path, headers) {
  if (!server.listening) await once(server, 'listening')
  return fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers })
}

Object.assign(process.env, { RING_SECRET: 'a secret', RING_TOKEN: 'a-token' })

// Blocks find the package one folder up from them, and everything else two folders up.
const scratch = mkdtempSync(join(tmpdir(), 'ring-level-'))
const project = join(scratch, 'project')
mkdirSync(join(project, 'node_modules'), { recursive: true })
symlinkSync(join(ROOT, 'node_modules'), join(scratch, 'node_modules'), 'junction')
symlinkSync(ROOT, join(project, 'node_modules', 'ring-level'), 'junction')
after(() => {
  process.chdir(ROOT)
  rmSync(scratch, { recursive: true, force: true })
})

const blocks = BLOCKS.filter(isScript).map((block) => {
  const { page, place, line, language, file, code } = block
  return {
    place,
    language,
    runsHere: testOf(block) === 'test/docs/code.test.js',
    title: `${page}:${line}`,
    // The tutorial's files import each other.
    name: page === 'docs/tutorial.md' ? basename(file, '.mjs') : `${page.replace(/\W/g, '-')}-${line}`,
    kind: code.includes('module.exports') ? 'c' : 'm',
    // Padded, so that errors give the page's own line numbers.
    code: '\n'.repeat(line) + code,
  }
})

test('every block type-checks', () => {
  copyFileSync(new URL('prelude.d.ts', import.meta.url), join(project, 'prelude.d.ts'))
  const files = blocks.map(({ name, kind, language, code }) => {
    const file = `${name}.${kind}${language}`
    writeFileSync(join(project, file), code)
    return file
  })
  const compilerOptions = {
    target: 'es2023',
    lib: ['es2023', 'esnext.disposable'],
    module: 'nodenext',
    types: ['node'],
    strict: true,
    checkJs: true,
    noImplicitAny: false,
    useUnknownInCatchVariables: false,
    skipLibCheck: true,
    noEmit: true,
  }
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['prelude.d.ts', ...files] }))
  const { status, stdout } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), { cwd: project, encoding: 'utf8' })
  assert.equal(status, 0, stdout)
})

test('every stage belongs to a block', () => {
  const stale = Object.keys(STAGES).filter((staged) => !blocks.some(({ place }) => place === staged))
  assert.deepEqual(stale, [])
})

for (const { place, title, name, kind, language, code } of blocks.filter(({ runsHere }) => runsHere)) {
  const stage = STAGES[place] ?? {}
  test(`the block at ${title} runs`, { skip: stage.skip }, async (t) => {
    const folder = join(project, name)
    mkdirSync(folder)
    process.chdir(folder)
    Object.assign(globalThis, await prelude(t, code))
    const moves = {}
    await stage.before?.(t, moves)

    const opened = ['db', 'server'].filter((variable) => code.includes(`\nconst ${variable} = `))
    const moved = (await moveAddresses(code, moves)).replace('listen(8080)', "listen(0, '127.0.0.1')")
    const source = `${moved}\nexport { ${opened} }`
    const file = join(folder, `block.${kind}js`)
    writeFileSync(file, language === 'ts' ? transformSync(source, { loader: 'ts' }).code : source)
    const block = await import(pathToFileURL(file))
    try {
      if (block.db?.status !== 'closed') await block.db?.open()
      await stage.after?.(block)
    } finally {
      block.server?.close().closeAllConnections()
      await block.db?.close()
    }
  })
}
