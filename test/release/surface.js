// Describes all that users can come to depend on. `node test/release/surface.js` prints it.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { AbstractLevel } from 'abstract-level'
import { EXIT } from '../../dist/cli/exit.js'
import { createProgram } from '../../dist/cli/program.js'
import { ALARM_KINDS } from '../../dist/node/status/types.js'
import { exportsOf, fieldsOf, reachableFrom } from './declarations.js'

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')
const found = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, name]) => name))].sort()
const words = (names) => [...names].sort().join(' ')

const manifest = JSON.parse(read('package.json'))
/** By entry point, the path of its declarations. */
export const ENTRIES = new Map(
  Object.entries(manifest.exports).flatMap(([name, { types }]) =>
    types ? [[name, fileURLToPath(new URL(`../../${types}`, import.meta.url))]] : [],
  ),
)

/** The fields of every option, result and object that has a type. */
function types() {
  const fields = new Map()
  for (const one of reachableFrom([...ENTRIES.values()]))
    fields.set(one.name, [...(fields.get(one.name) ?? []), ...fieldsOf(one)])
  const named = [...fields].filter(([, names]) => names.length > 0).sort(([a], [b]) => (a < b ? -1 : 1))
  return Object.fromEntries(named.map(([name, names]) => [name, words(new Set(names))]))
}

/** What an object offers beyond its base class. Level's backends implement the names with an underscore. */
function membersOf(object, base = {}) {
  const names = new Set()
  for (let at = object; at; at = Object.getPrototypeOf(at)) {
    for (const name of Object.getOwnPropertyNames(at)) if (!(name in base) && !name.startsWith('_')) names.add(name)
  }
  return words(names)
}

async function objects() {
  const { RingClient, RingLevel } = await import('ring-level')
  const { MemoryNetwork } = await import('ring-level/testing')
  const { KeyvRingLevel } = await import('ring-level/keyv')
  const { RateLimitStore } = await import('ring-level/rate-limit')
  const { SessionStore } = await import('ring-level/session')
  const directory = mkdtempSync(join(tmpdir(), 'ring-level-'))
  const network = new MemoryNetwork()
  const db = new RingLevel(directory)
  const client = new RingClient(['nobody'], { transport: network.transport('client') })
  const level = new AbstractLevel({ encodings: { utf8: true } })
  try {
    return {
      RingLevel: membersOf(db, level),
      RingClient: membersOf(client, level),
      sublevel: membersOf(db.sublevel('a'), level.sublevel('a')),
      cluster: membersOf(db.cluster, Object.getPrototypeOf(AbstractLevel.prototype)),
      watcher: membersOf(db.watch()),
      lock: membersOf(await db.lock('a')),
      queue: membersOf(db.queue('a')),
      worker: membersOf(db.queue('a').process(() => {})),
      role: membersOf(db.lead('a', () => {})),
      supervisor: membersOf(db.supervise('a', () => {})),
      liveMap: membersOf(await db.liveMap(), new Map()),
      topic: membersOf(db.topic('a')),
      subscription: membersOf(db.topic('a').subscribe()),
      transaction: await db.transaction((tx) => membersOf(tx)),
      transactionIterator: await db.transaction((tx) => membersOf(tx.iterator())),
      MemoryNetwork: membersOf(network),
      KeyvRingLevel: words(Object.getOwnPropertyNames(KeyvRingLevel.prototype)),
      RateLimitStore: words(Object.getOwnPropertyNames(RateLimitStore.prototype)),
      SessionStore: words(Object.getOwnPropertyNames(SessionStore.prototype)),
    }
  } finally {
    await Promise.all([db.close(), client.close()])
    rmSync(directory, { recursive: true })
  }
}

function commands() {
  const flagsOf = ({ options, registeredArguments }) =>
    [
      ...registeredArguments.map((argument) => `<${argument.name()}>`),
      ...options.flatMap(({ short, long, hidden }) => (hidden ? [] : [short ?? [], long].flat())).sort(),
    ].join(' ')
  const program = createProgram()
  return Object.fromEntries([program, ...program.commands].map((command) => [command.name(), flagsOf(command)]))
}

export async function surface() {
  const metrics = ['metrics/call-metrics', 'metrics/cluster-metrics', 'metrics/status-series', 'gateway/metrics']
  return {
    exports: Object.fromEntries(
      [...ENTRIES].map(([entry, path]) => [entry, words(exportsOf(path).map(({ name }) => name))]),
    ),
    objects: await objects(),
    types: types(),
    alarms: words(ALARM_KINDS),
    errors: words(found(read('dist/base/errors.d.ts'), /'([A-Z_]+)'/g)),
    bin: words(Object.keys(manifest.bin)),
    commands: commands(),
    exitCodes: EXIT,
    metrics: words(found(metrics.map((file) => read(`lib/${file}.ts`)).join(), /'(ring_\w+)'/g)),
    routes: words([
      ...found(read('lib/gateway/gateway.ts'), /(?:^ +\[|KEY_ROUTE = )'(\/[^']*)'/gm),
      // The status page. The names of its own files are not promised.
      ...found(read('lib/gateway/page.ts'), /path: '(\/)'/g),
    ]),
    httpErrors: found(read('lib/gateway/failure.ts'), /^ +(RING_\w+: \d+),$/gm),
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(JSON.stringify(await surface(), null, 2))
