// The package as a user gets it. RING_TEST_NODES names more Node programs to run it with, set apart as in PATH.
// RING_TEST_GIT=1 also installs it from a git URL, for which npm fetches every development dependency.

import assert from 'node:assert/strict'
import { execFile, execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { cp, mkdir, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { after, before, test } from 'node:test'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { freeAddress } from '../../docs/examples/demo/fleet.js'
import { brokenLinks } from '../docs/links.js'
import { issue } from '../transport/pki.js'
import { missing } from '../transport/support.js'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const NODES = [process.execPath, ...(process.env.RING_TEST_NODES?.split(delimiter).filter(Boolean) ?? [])]
const THREADS = ['inline', 'worker']
const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'))
const scratch = await mkdtemp(join(tmpdir(), 'ring-level-'))
after(() => rm(scratch, { recursive: true, force: true }))

// Under `npm test` these would point npm back at this repository.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_local_prefix$|^NODE_TEST/i.test(name)),
)

const run = (cwd, program, ...args) => runWith({}, cwd, program, ...args)

async function runWith(variables, cwd, program, ...args) {
  const shell = process.platform === 'win32' && /^np[mx]$/.test(program)
  try {
    return await promisify(execFile)(program, args, { cwd, env: { ...env, ...variables }, shell })
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

async function appWith(name, ...specs) {
  const app = join(scratch, name)
  await mkdir(app)
  await writeFile(join(app, 'package.json'), '{ "private": true }')
  await run(app, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...specs)
  return app
}

/** As it is written, but on ports that are free, with any `thread`, and by `import` or by `require`. */
async function assertExampleRuns(app, node, thread, load = 'import') {
  const [, code] = /^```js\n([\s\S]*?)^```/m.exec(await readFile(join(ROOT, 'README.md'), 'utf8'))
  const addresses = JSON.stringify(await Promise.all([1, 2, 3].map(freeAddress)))
  const moved = code.replace(/`127\.0\.0\.1:\$\{\d+ \+ i\}`/, `${addresses}[i]`)
  assert.notEqual(moved, code, "the example's addresses are no longer where this test looks for them")
  const threaded = moved.replace(/(new RingLevel\(.*, \{)/, `$1 thread: ${JSON.stringify(thread)},`)
  assert.notEqual(threaded, moved, "the example's options are no longer where this test looks for them")
  const folder = await mkdtemp(join(app, 'example-'))
  const source = thread ? threaded : moved
  const required = `(async () => {${source.replace(/^import (.*) from (.*)/, 'const $1 = require($2)')}})()`
  const file = load === 'import' ? 'example.mjs' : 'example.cjs'
  await writeFile(join(folder, file), load === 'import' ? source : required)
  assert.deepEqual({ ...(await run(folder, node, file)) }, { stdout: 'hello\n', stderr: '' })
}

/** It starts the command through the link that npm has made. */
async function assertServesInWorker(app, node) {
  const folder = await mkdtemp(join(app, 'command-'))
  const [command, address] = [join(app, 'node_modules/.bin/ring-level'), await freeAddress()]
  const config = { dir: 'data', id: 'a', members: `a=${address}`, parts: 1, thread: 'worker' }
  await writeFile(join(folder, 'member.json'), JSON.stringify(config))
  const served = promisify(execFile)(node, [command, 'serve', '--config', 'member.json'], { cwd: folder, env })
  const counted = run(folder, node, command, 'increment', 'visits', '5', '--connect', address, '--timeout', '1m')
  const [{ stdout }] = await Promise.all([counted.finally(() => served.child.kill('SIGINT')), served])
  assert.equal(stdout, '5\n')
}

let tarball
let app
before(async () => {
  // Packing builds, so it is done on a copy: other tests may be reading dist/.
  const source = join(scratch, 'source')
  const sources = ['package.json', 'tsconfig.json', 'README.md', '.gitignore', 'lib', 'scripts']
  for (const name of [...sources, ...manifest.files.filter((name) => name !== 'dist')]) {
    await cp(join(ROOT, name), join(source, name), { recursive: true })
  }
  await symlink(join(ROOT, 'node_modules'), join(source, 'node_modules'), 'junction')
  await run(source, 'npm', 'pack', '--pack-destination', scratch)
  tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`)
  app = await appWith('packed', tarball)
  await cp(new URL('app', import.meta.url), app, { recursive: true })
})

test('it holds the manual, and all that the manual links to', () => {
  assert.deepEqual(brokenLinks(join(app, 'node_modules', manifest.name)), [])
})

test('it names no license, and its README says that none has been chosen', async () => {
  const installed = join(app, 'node_modules', manifest.name)
  assert.equal(manifest.license, undefined)
  assert.match(await readFile(join(installed, 'README.md'), 'utf8'), /No license has been chosen/)
})

test('publint has nothing to say', async () => {
  assert.match((await run(ROOT, 'npx', '--no', '--', 'publint', 'run', tarball, '--strict')).stdout, /All good/)
})

test('arethetypeswrong finds no problem', async () => {
  // The package is ESM only. `require` of it is tried below, on real Nodes.
  const { stdout } = await run(
    ROOT,
    'npx',
    '--no',
    '--',
    'attw',
    tarball,
    '--profile',
    'esm-only',
    '--no-definitely-typed',
  )
  assert.match(stdout, /ring-level\/gateway/)
})

for (const node of NODES) {
  test(`the README's first example runs on ${node}`, () => assertExampleRuns(app, node))

  test(`the README's first example runs inline on ${node}`, () => assertExampleRuns(app, node, 'inline'))

  test(`every entry point loads by import and by require, and the command runs, on ${node}`, async () => {
    // Only this folder sees the optional peers: the example has to do without them.
    const folder = await mkdtemp(join(scratch, 'peers-'))
    await cp(join(app, 'node_modules'), join(folder, 'node_modules'), { recursive: true, verbatimSymlinks: true })
    for (const peer of Object.keys(manifest.peerDependencies)) {
      await mkdir(dirname(join(folder, 'node_modules', peer)), { recursive: true })
      await symlink(join(ROOT, 'node_modules', peer), join(folder, 'node_modules', peer), 'junction')
    }
    const names = Object.keys(manifest.exports).flatMap((path) =>
      path.endsWith('.json') ? [] : `ring-level${path.slice(1)}`,
    )
    const program = (load) => `(async () => {
      for (const name of ${JSON.stringify(names)}) if (Object.keys(${load}(name)).length === 0) throw new Error(name)
      const db = new (${load}('ring-level')).RingLevel('data', { parts: 2, thread: process.argv[2] })
      console.log(await db.update('runs', (runs = '') => runs + 'x'))
      const server = (${load}('node:http')).createServer((${load}('ring-level/gateway')).createGateway(db))
      await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
      console.log((await fetch('http://127.0.0.1:' + server.address().port)).status)
      server.close().closeAllConnections()
      await db.close()
    })()`
    await writeFile(join(folder, 'app.mjs'), program('await import'))
    await writeFile(join(folder, 'app.cjs'), program('require'))
    let runs = ''
    for (const thread of THREADS) {
      for (const file of ['app.mjs', 'app.cjs']) {
        runs += 'x'
        assert.equal((await run(folder, node, file, thread)).stdout, `${runs}\n200\n`)
      }
    }
    const command = join('node_modules', manifest.name, manifest.bin['ring-level'])
    assert.equal((await run(folder, node, command, 'get', 'runs', '--dir', 'data')).stdout, `${runs}\n`)
  })
}

test('it installs beside other versions of its optional peers, and their types and adapters fit', async () => {
  // The other tests have Keyv 5 and the newest of the rest. This Socket.IO never calls an adapter's `init`.
  const peers = ['keyv@6', 'express@4', 'express-rate-limit@7.5', 'express-session@1.17', 'socket.io@4.7.5']
  const folder = await appWith('beside', tarball, ...peers, 'socket.io-client@4.7.5')
  await cp(new URL('app/adapters.mjs', import.meta.url), join(folder, 'adapters.mjs'))
  const { stdout, stderr } = await run(folder, NODES.at(-1), 'adapters.mjs')
  assert.deepEqual([JSON.parse(stdout), stderr], [{ cached: 5, visits: ['1', '2', 'enough'], news: ['hello'] }, ''])

  for (const name of ['express', 'express-session']) {
    await symlink(join(ROOT, 'node_modules/@types', name), join(folder, 'node_modules/@types', name), 'junction')
  }
  const strictly = ['--strict', '--noImplicitAny', 'false', '--skipLibCheck', '--module', 'nodenext', '--types', 'node']
  await run(folder, join(ROOT, 'node_modules/.bin/tsc'), '--noEmit', '--checkJs', ...strictly, 'adapters.mjs')
})

const SECRET = { secret: 'a secret for this test' }
const page = (name) => readFileSync(join(ROOT, 'lib/gateway/page', name), 'utf8')
const WORKS = {
  ...{ at: 5, conflict: 'RING_CONFLICT', locked: 'LEVEL_LOCKED', entries: 1, work: 3, warnings: [] },
  pages: ['index.html', 'main.js'].map(page),
}

/** What came of app/exercise.mjs with these options. */
async function outcomeOf(options, program, ...args) {
  const RING_APP = JSON.stringify({ addresses: await Promise.all([1, 2].map(freeAddress)), ...options })
  const variables = { RING_APP, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' }
  return JSON.parse((await runWith(variables, app, program, ...args)).stdout)
}

for (const thread of THREADS) {
  test(`it works under Jest, with thread: '${thread}'`, async () => {
    const config = JSON.stringify({ rootDir: app, transform: {}, cacheDirectory: join(scratch, 'jest') })
    const args = ['--experimental-vm-modules', join(ROOT, 'node_modules/jest/bin/jest.js'), '--config', config]
    assert.deepEqual(await outcomeOf({ ...SECRET, thread }, process.execPath, ...args, '--no-watchman'), WORKS)
  })
}

for (const [format, outfile] of Object.entries({ esm: 'bundle.mjs', cjs: 'bundle.cjs' })) {
  test(`it works inline from an esbuild bundle in ${format}, and says that it has no worker`, async () => {
    // Only the native addons lie beside it.
    const external = ['classic-level', '@node-rs/crc32']
    const folder = await mkdtemp(join(scratch, 'bundled-'))
    await cp(join(app, 'node_modules'), join(folder, 'node_modules'), {
      recursive: true,
      filter: (path) => !/[\\/](\.bin|ring-level)$/.test(path),
    })
    const js = "import { createRequire as requireFor } from 'node:module'; const require = requireFor(import.meta.url);"
    const bundle = join(folder, outfile)
    await build({
      ...{ entryPoints: [join(app, 'main.mjs')], outfile: bundle, bundle: true, platform: 'node', format, external },
      ...{ banner: format === 'esm' ? { js } : {}, logLevel: 'error' },
    })
    const outcome = await outcomeOf(SECRET, process.execPath, bundle)
    assert.deepEqual({ ...outcome, warnings: [] }, WORKS)
    assert.match(outcome.warnings.join('\n'), /^The node runs in the application's thread: .* bundle.*$/)
    const { failed } = await outcomeOf({ thread: 'worker' }, process.execPath, bundle)
    assert.match(failed.join(' '), /^RING_CONFIG .*bundle/)
  })
}

for (const [name, ...command] of [
  ['Bun', 'bun', '--no-install', 'main.mjs'],
  ['Deno', 'deno', 'run', '--allow-all', '--node-modules-dir=manual', 'main.mjs'],
]) {
  const skip = missing(command[0], '--version')
  const isEarlyBun = !skip && name === 'Bun' && /^1\.[0-4]\./.test(execFileSync('bun', ['--version']))

  test(`it works inline on ${name}`, { skip }, async () => {
    assert.deepEqual(await outcomeOf({ thread: 'inline' }, ...command), WORKS)
  })

  test(`it ${isEarlyBun ? 'says why it has no' : 'works in a'} worker on ${name}`, { skip }, async () => {
    const outcome = await outcomeOf({}, ...command)
    const warning = "The node runs in the application's thread: Bun before 1.5 may crash in a worker; upgrade it"
    assert.deepEqual(outcome, { ...WORKS, warnings: isEarlyBun ? [warning] : [] })
  })

  test(`a secret on ${name} is refused with what ${name} lacks`, { skip }, async () => {
    const { failed } = await outcomeOf(SECRET, ...command)
    assert.match(failed.join(' '), new RegExp(`^RING_CONFIG ${name} [\\d.]+ lacks TLS with a pre-shared key`))
  })

  const needs = { skip: skip || missing('openssl', 'version') }
  test(`certificates ${isEarlyBun ? 'are refused with the cause' : 'work'} on ${name}`, needs, async () => {
    const ca = issue('ca')
    const { cert, key } = issue('member', { issuer: ca })
    const outcome = await outcomeOf({ tls: { ca: ca.cert, cert, key } }, ...command)
    if (isEarlyBun) assert.match(outcome.failed.join(' '), /^RING_CONFIG Bun [\d.]+ cannot accept TLS/)
    else assert.deepEqual(outcome, WORKS)
  })
}

let cloned
const INSTALLS = {
  'the packed file': { install: () => app },
  'a git URL': {
    install: () => {
      cloned ??= appWith('cloned', `git+${pathToFileURL(ROOT)}`)
      return cloned
    },
    skip: !process.env.RING_TEST_GIT && 'set RING_TEST_GIT=1 to install the last commit',
  },
}

// With `thread: 'worker'` a member fails to open where it would otherwise run inline.
for (const [source, { install, skip }] of Object.entries(INSTALLS)) {
  for (const node of NODES) {
    test(`from ${source}, the example and the command run in a worker on ${node}`, { skip }, async () => {
      const installed = await install()
      for (const load of ['import', 'require']) await assertExampleRuns(installed, node, 'worker', load)
      await assertServesInWorker(installed, node)
    })
  }
}
