// The package as a user gets it. RING_TEST_NODES names more Node programs to run it with, set apart as in PATH.
// RING_TEST_GIT=1 also installs it from a git URL, for which npm fetches every development dependency.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { cp, mkdir, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { after, before, test } from 'node:test'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { freeAddress } from '../../docs/examples/demo/fleet.js'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const NODES = [process.execPath, ...(process.env.RING_TEST_NODES?.split(delimiter).filter(Boolean) ?? [])]
const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'))
const scratch = await mkdtemp(join(tmpdir(), 'ring-level-'))
after(() => rm(scratch, { recursive: true, force: true }))

// Under `npm test` these would point npm back at this repository.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_local_prefix$|^NODE_TEST/i.test(name)),
)

async function run(cwd, program, ...args) {
  const shell = process.platform === 'win32' && /^np[mx]$/.test(program)
  try {
    return await promisify(execFile)(program, args, { cwd, env, shell })
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

async function appWith(name, spec) {
  const app = join(scratch, name)
  await mkdir(app)
  await writeFile(join(app, 'package.json'), '{ "private": true }')
  await run(app, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', spec)
  return app
}

/** As it is written, but on ports that are free. */
async function assertExampleRuns(app, node) {
  const [, code] = /^```js\n([\s\S]*?)^```/m.exec(await readFile(join(ROOT, 'README.md'), 'utf8'))
  const addresses = JSON.stringify(await Promise.all([1, 2, 3].map(freeAddress)))
  const moved = code.replace(/`127\.0\.0\.1:\$\{\d+ \+ i\}`/, `${addresses}[i]`)
  assert.notEqual(moved, code, "the example's addresses are no longer where this test looks for them")
  const folder = await mkdtemp(join(app, 'example-'))
  await writeFile(join(folder, 'example.mjs'), moved)
  assert.deepEqual({ ...(await run(folder, node, 'example.mjs')) }, { stdout: 'hello\n', stderr: '' })
}

let tarball
let app
before(async () => {
  // Packing builds, so it is done on a copy: other tests may be reading dist/.
  const source = join(scratch, 'source')
  for (const name of ['package.json', 'tsconfig.json', 'README.md', '.gitignore', 'lib']) {
    await cp(join(ROOT, name), join(source, name), { recursive: true })
  }
  await symlink(join(ROOT, 'node_modules'), join(source, 'node_modules'), 'junction')
  await run(source, 'npm', 'pack', '--pack-destination', scratch)
  tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`)
  app = await appWith('packed', tarball)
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
      const db = new (${load}('ring-level')).RingLevel('data', { parts: 2 })
      console.log(await db.update('runs', (runs = '') => runs + 'x'))
      const server = (${load}('node:http')).createServer((${load}('ring-level/gateway')).createGateway(db))
      await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
      console.log((await fetch('http://127.0.0.1:' + server.address().port)).status)
      server.close().closeAllConnections()
      await db.close()
    })()`
    await writeFile(join(folder, 'app.mjs'), program('await import'))
    await writeFile(join(folder, 'app.cjs'), program('require'))
    assert.equal((await run(folder, node, 'app.mjs')).stdout, 'x\n200\n')
    assert.equal((await run(folder, node, 'app.cjs')).stdout, 'xx\n200\n')
    const command = join('node_modules', manifest.name, manifest.bin['ring-level'])
    assert.equal((await run(folder, node, command, 'get', 'runs', '--dir', 'data')).stdout, 'xx\n')
  })
}

test("the README's first example runs when installed from a git URL", async (t) => {
  if (!process.env.RING_TEST_GIT) return t.skip('set RING_TEST_GIT=1 to install the last commit')
  await assertExampleRuns(await appWith('cloned', `git+${pathToFileURL(ROOT)}`), process.execPath)
})
