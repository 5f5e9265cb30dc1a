// Describes all that users can come to depend on. `node test/release/surface.js` prints it.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { AbstractLevel } from 'abstract-level'
import { EXIT } from '../../dist/cli/exit.js'
import { createProgram } from '../../dist/cli/program.js'
import { ALARM_KINDS } from '../../dist/node/status/types.js'

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')
const found = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, name]) => name))].sort()
const words = (names) => [...names].sort().join(' ')

/** Types too. */
function exportsOf(declarations) {
  const text = read(declarations)
  const listed = found(text, /^export (?:type )?\{([^}]+)\}/gm).flatMap((list) => found(list, /(\w+)\s*(?:,|$)/g))
  return words([...listed, ...found(text, /^export (?:declare )?(?:class|function|interface|type|const) (\w+)/gm)])
}

function fieldsOf(module, name) {
  const [, body] = new RegExp(`interface ${name}\\b.*\\{\\n([\\s\\S]*?)^\\}`, 'm').exec(read(`dist/${module}.d.ts`))
  return words(found(body, /^ {4}(?:readonly )?(\w+)/gm))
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
      topic: membersOf(db.topic('a')),
      subscription: membersOf(db.topic('a').subscribe()),
      transaction: await db.transaction((tx) => membersOf(tx)),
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
  const { exports, bin } = JSON.parse(read('package.json'))
  const entries = Object.entries(exports).filter(([, { types }]) => types)
  return {
    exports: Object.fromEntries(entries.map(([name, { types }]) => [name, exportsOf(types)])),
    objects: await objects(),
    options: {
      common: fieldsOf('api/options', 'RingClientOptions'),
      member: fieldsOf('api/member-options', 'RingLevelOptions'),
      members: fieldsOf('api/member-options', 'MemberOptions'),
      tls: fieldsOf('transport/secure-transport', 'TlsOptions'),
      gateway: fieldsOf('gateway/options', 'GatewayOptions'),
      distributor: fieldsOf('distributor/options', 'DistributorOptions'),
      nats: fieldsOf('adapters/nats', 'NatsTransportOptions'),
      rateLimit: fieldsOf('adapters/rate-limit', 'RateLimitStoreOptions'),
      socketIo: fieldsOf('adapters/socket.io/index', 'SocketIoAdapterOptions'),
      session: fieldsOf('adapters/session', 'SessionStoreOptions'),
      ...Object.fromEntries(
        ['Topic', 'Subscribe', 'Job', 'Worker', 'Failed'].map((name) => [
          `${name}Options`,
          fieldsOf('api/messaging/types', `${name}Options`),
        ]),
      ),
      ...Object.fromEntries(
        ['options', 'lock', 'transaction', 'watch'].flatMap((file) =>
          found(read(`dist/api/types/${file}.d.ts`), /interface (\w+Options|IfLock|Conditions|Expiry|Bounds)\b/g).map(
            (name) => [name, fieldsOf(`api/types/${file}`, name)],
          ),
        ),
      ),
    },
    transport: fieldsOf('transport/transport', 'Transport'),
    status: fieldsOf('node/status/types', 'ClusterStatus'),
    events: fieldsOf('node/status/types', 'ClusterEvents'),
    alarms: words(ALARM_KINDS),
    errors: words(found(read('dist/base/errors.d.ts'), /'([A-Z_]+)'/g)),
    bin: words(Object.keys(bin)),
    commands: commands(),
    exitCodes: EXIT,
    routes: words([
      ...found(read('lib/gateway/gateway.ts'), /(?:^ +\[|KEY_ROUTE = )'(\/[^']*)'/gm),
      // The status page. The names of its own files are not promised.
      ...found(read('lib/gateway/page.ts'), /path: '(\/)'/g),
    ]),
    httpErrors: found(read('lib/gateway/failure.ts'), /^ +(RING_\w+: \d+),$/gm),
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(JSON.stringify(await surface(), null, 2))
