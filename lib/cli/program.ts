import { readFileSync } from 'node:fs'
import { Command, Option } from 'commander'
import { configError } from '../api/errors.ts'
import { EXIT_HELP } from './exit.ts'
import { durationOf, layoutOf, listOf, membersOf, quorumOf, roleOf, servicesOf, wholeOf } from './values.ts'

// Each command's code is loaded only when it runs.
const load = {
  serve: () => import('./commands/serve.ts'),
  data: () => import('./commands/data.ts'),
  messaging: () => import('./commands/messaging.ts'),
  cluster: () => import('./commands/cluster.ts'),
  transfer: () => import('./commands/transfer.ts'),
  gateway: () => import('./commands/gateway.ts'),
  distribute: () => import('./commands/distribute.ts'),
  dns: () => import('./commands/dns.ts'),
  offline: () => import('./commands/offline.ts'),
}

const ENVIRONMENT_HELP = `
Environment:
  RING_SECRET         the cluster's secret; one to a line for rotation
  RING_CLIENT_SECRET  a secret that admits data operations only
  RING_TOKEN          the gateway's bearer token
  RING_CONNECT        the default for --connect`

function parsed(flags: string, description: string, parse: (name: string, text: string) => unknown): Option {
  const option = new Option(flags, description)
  return option.argParser((text) => parse(option.long ?? flags, text))
}

const each = (text: string, earlier: string[] = []) => [...earlier, text]
const all = (text: string, earlier: string[] = []) => [...earlier, ...listOf(text)]

function withAccess(command: Command): Command {
  return command
    .optionsGroup('Access:')
    .option('--config <file>', "a JSON file of RingLevel's options, with tls among them")
    .option('--secret-file <file>', 'in place of RING_SECRET')
    .option('--client-secret-file <file>', 'in place of RING_CLIENT_SECRET')
    .addOption(parsed('--timeout <time>', 'how long to wait for the cluster (default: 10s)', durationOf))
}

function withCluster(command: Command): Command {
  return withAccess(command.optionsGroup('Access:').option('-c, --connect <host:port,…>', 'any of the members', all))
}

function withStore(command: Command): Command {
  const dir = new Option('--dir <directory>', 'a stopped lone store, in place of a cluster')
  return withCluster(command).addOption(dir.conflicts(['connect', 'config']))
}

function withKeys(command: Command): Command {
  return withStore(command.option('--sublevel <name>', 'the keys of this sublevel; repeat to go deeper', each))
}

function withRange(command: Command): Command {
  return command
    .option('--prefix <text>', 'keys that begin so')
    .addOption(new Option('--gt <key>', 'keys after this').conflicts('gte'))
    .option('--gte <key>', 'keys from this on')
    .addOption(new Option('--lt <key>', 'keys before this').conflicts('lte'))
    .option('--lte <key>', 'keys up to this')
}

const ifVersion = () => parsed('--if-version <version>', 'only at this version; 0 means absent', wholeOf)

export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
  const program: Command = new Command('ring-level')
    .description('A replicated key-value store that lives inside Node applications')
    // Commander would print the version and exit with 0 wherever it met the flag, leaving the command undone.
    .on('option:version', () => {
      if (!program.commands.some((command) => process.argv.includes(command.name(), 2))) return
      throw configError(
        '--version and -V stand alone. Did you mean --if-version? Put -- before a key or value with a dash.',
      )
    })
    .version(version)
    .option('--json', 'print JSON, one value to a line')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError() {} })
    .addHelpText('after', `${ENVIRONMENT_HELP}\n${EXIT_HELP}`)
    .exitOverride()
  for (const name of ['secret', 'client-secret', 'token']) {
    const variable = `RING_${name.toUpperCase().replace('-', '_')}`
    const refuse = () => {
      throw configError(`Other users can read a command's arguments. Set ${variable}, or give --${name}-file.`)
    }
    program.addOption(new Option(`--${name} <text>`).hideHelp().argParser(refuse))
  }
  program.hook('preAction', (_, command) => void command.setOptionValue('json', program.opts().json))

  addServers(program.commandsGroup('Servers:'))
  addData(program.commandsGroup('Data:'))
  addMessaging(program.commandsGroup('Topics and queues:'))
  addCluster(program.commandsGroup('The cluster:'))
  addOffline(program.commandsGroup('Stopped nodes:'))
  return program.commandsGroup('Help:').helpCommand(true)
}

function addServers(program: Command): void {
  const serve = program
    .command('serve')
    .description('run a member until SIGTERM, then hand over')
    .option('--dir <directory>', 'where its data lives')
    .option('--id <id>', 'who this member is')
    .addOption(parsed('--members <id=host:port,…>', 'found a cluster of these, in ring order', membersOf))
    .option('--join <host:port,…>', 'enter the cluster of these members', all)
    .option('--discover <name:port>', 'find the members by this name, in place of --members and --join')
    .addOption(parsed('--expect <count>', 'with --discover: the units that found a cluster', wholeOf))
    .addOption(parsed('--forget-after <time>', 'have it removed once it is down this long', durationOf))
    .addOption(parsed('--leave [time]', 'on SIGTERM, move its data away first', durationOf).preset('25s'))
    .option('--address <host:port>', 'where others reach it, unless --members says')
    .option('--listen <host:port>', 'the address to bind, where it differs')
    .addOption(parsed('--role <role>', 'when joining: unit, mirror or witness', roleOf))
    .option('--units <id,…>', 'the units that a mirror backs', all)
    .option('--zone <name>', 'its rack or availability zone; copies go to different zones')
    .addOption(parsed('--layout <layout>', 'ring, or grid:COLUMNS', layoutOf))
    .addOption(parsed('--quorum <quorum>', 'majority, read:VOTES or write:VOTES', quorumOf))
    .addOption(parsed('--parts <count>', 'fixed at founding (default: 48)', wholeOf))
    .addOption(parsed('--heal-after <time>', 'close the ring over a unit gone this long (default: 60s)', durationOf))
    .addOption(parsed('--services <name=url,…>', 'the servers beside it, each at a URL or a port', servicesOf))
  withAccess(serve).action(async (flags) => (await load.serve()).serve(flags))

  const gateway = program
    .command('gateway')
    .description('serve HTTP, a status page and metrics')
    .option('--listen <host:port>', 'beyond loopback it needs a token', '127.0.0.1:7480')
    .option('--token-file <file>', 'in place of RING_TOKEN')
  withCluster(gateway).action(async (flags) => (await load.gateway()).gateway(flags))

  const distribute = program
    .command('distribute')
    .description("one address in front of an application's servers, for HTTP and WebSocket")
    .option('--service <name>', "as in the members' services; with a table, only its rows of this service or port")
    .option('--listen <host:port>', 'the public address', '127.0.0.1:8080')
    .addOption(new Option('--table <file>', 'go by Host to these servers, in place of a cluster').conflicts('connect'))
    .option('--key <source>', "a request's key: path:N, header:NAME, cookie:NAME, query:NAME or ip")
    .addOption(
      new Option('--sublevel <name>', 'that of the keys; repeat to go deeper').argParser(each).conflicts('table'),
    )
    .option('--health <path>', 'a server is up while a GET of this gives 2xx')
    .option('--trust-proxy', 'keep the Forwarded and X-Forwarded headers that requests come with')
    .addOption(parsed('--interval <time>', 'between checks (default: 1s)', durationOf))
    .addOption(parsed('--response-timeout <time>', 'for a server to begin its response (default: 60s)', durationOf))
  withCluster(distribute).action(async (flags) => (await load.distribute()).distribute(flags))

  const dns = program
    .command('dns')
    .description("E-DNS: a dead unit's name resolves to a neighbor")
    .requiredOption('--zone <name>', 'the zone, such as db.example.com')
    .option('--listen <host:port>', 'answer queries here, over UDP and TCP')
    .option('--zone-file <file>', 'keep this BIND zone file up to date')
    .option('--reload <command>', 'a shell command to run after each change of the zone file')
    .addOption(new Option('--table <file>', 'check these TCP services, in place of a cluster').conflicts('connect'))
    .option('--ns <name[=address]>', 'a name server of the zone; may be repeated', all)
    .addOption(
      parsed('--ttl <seconds>', 'how long an answer may be cached', (name, text) =>
        wholeOf(name, text.replace(/s$/, '')),
      ).default(5),
    )
    .addOption(parsed('--interval <time>', 'between checks', durationOf).default(1000, '1s'))
  withCluster(dns).action(async (flags) => (await load.dns()).dns(flags))
}

function addData(program: Command): void {
  const get = program
    .command('get <key>')
    .description("print a key's value")
    .option('--raw', 'the exact bytes, with no line break')
  withKeys(get).action(async (key, flags) => (await load.data()).get(key, flags))

  const put = program
    .command('put <key> [value]')
    .description('write a value, or else standard input')
    .addOption(parsed('--ttl <time>', 'expire after this, such as 30s or 2h', durationOf))
    .addOption(ifVersion())
  withKeys(put).action(async (key, value, flags) => (await load.data()).put(key, value, flags))

  const del = program.command('del <key>').description('delete a key').addOption(ifVersion())
  withKeys(del).action(async (key, flags) => (await load.data()).del(key, flags))

  const increment = program
    .command('increment <key> [amount]')
    .description('add a whole number, or else 1, and print the sum')
    .addOption(parsed('--ttl <time>', 'if the key is new, expire after this', durationOf))
  withKeys(increment).action(async (key, amount, flags) => (await load.data()).increment(key, amount, flags))

  const count = withRange(program.command('count').description('count the keys of a range')).addOption(
    parsed('--limit <count>', 'stop at this many', wholeOf),
  )
  withKeys(count).action(async (flags) => (await load.data()).count(flags))

  const scan = withRange(program.command('scan').description('list a range of one consistent state'))
    .addOption(parsed('--limit <count>', 'at most this many', wholeOf))
    .option('--reverse', 'the highest key first')
    .option('--keys', 'without values')
  withKeys(scan).action(async (flags) => (await load.data()).scan(flags))

  const watch = withRange(program.command('watch').description('print changes as they happen'))
    .addOption(new Option('--initial', 'begin with the current entries').conflicts('from'))
    .option('--from <cursor>', 'go on from a cursor that --json printed')
    .addOption(parsed('--limit <count>', 'end after this many puts and deletes', wholeOf))
  withKeys(watch).action(async (flags) => (await load.data()).watch(flags))

  const exporting = program.command('export <file>').description('save one consistent state; - is standard output')
  withKeys(exporting).action(async (file, flags) => (await load.transfer()).exportTo(file, flags))

  const importing = program
    .command('import <file>')
    .description('fill an empty store from an export, NDJSON or a level directory; - is standard input')
    .option('--json-values', "store NDJSON's strings with their quotes, for valueEncoding: 'json'")
  withKeys(importing).action(async (file, flags) => (await load.transfer()).importFrom(file, flags))
}

function addMessaging(program: Command): void {
  const withNames = (command: Command) =>
    withStore(command.option('--sublevel <name>', 'that of this sublevel; repeat to go deeper', each))
  const withData = (command: Command) => withNames(command.option('--raw', 'take any bytes, and not only JSON'))

  const publish = program.command('publish <topic> [json]').description('publish a message, or else standard input')
  withData(publish).action(async (topic, text, flags) => (await load.messaging()).publish(topic, text, flags))

  const subscribe = program
    .command('subscribe <topic>')
    .description('print messages as they are published')
    .option('--from <offset>', 'go on after an offset that --json printed, or from "earliest"')
    .addOption(parsed('--limit <count>', 'end after this many', wholeOf))
  withNames(subscribe).action(async (topic, flags) => (await load.messaging()).subscribe(topic, flags))

  const add = program
    .command('enqueue <queue> [json]')
    .description('add a job, or else standard input, and print its id')
    .option('--id <id>', 'add nothing while the queue holds a job with this id')
    .addOption(parsed('--delay <time>', 'run it no sooner than this', durationOf))
    .addOption(parsed('--attempts <count>', 'how often it is run before it has failed (default: 5)', wholeOf))
    .addOption(parsed('--backoff <time>', 'the wait before the second attempt (default: 1s)', durationOf))
  withData(add).action(async (queue, text, flags) => (await load.messaging()).add(queue, text, flags))

  const queues = program.command('queues').description('list the queues, with their jobs by state')
  withStore(queues).action(async (flags) => (await load.cluster()).queues(flags))

  const counts = program.command('jobs <queue>').description("count a queue's jobs by their state")
  withNames(counts).action(async (queue, flags) => (await load.messaging()).counts(queue, flags))

  const failed = program
    .command('failed <queue>')
    .description('list the failed jobs, with their errors')
    .addOption(parsed('--limit <count>', 'at most this many', wholeOf))
  withNames(failed).action(async (queue, flags) => (await load.messaging()).failed(queue, flags))

  const retry = program.command('retry <queue> [id]').description('put a failed job back').option('--all', 'every one')
  withNames(retry).action(async (queue, id, flags) => (await load.messaging()).retry(queue, id, flags))

  const discard = program.command('discard <queue> <id>').description('remove a job that is not active')
  withNames(discard).action(async (queue, id, flags) => (await load.messaging()).remove(queue, id, flags))
}

function addCluster(program: Command): void {
  const status = program
    .command('status')
    .description('show members, halves, copies and alarms')
    .addOption(parsed('--wait <time>', 'wait this long for the cluster to be healthy', durationOf))
    .option('--safe-to-stop <id>', 'tell instead whether every part keeps its quorums without this member')
  withStore(status).action(async (flags) => (await load.cluster()).status(flags))

  const stats = program.command('stats').description('count keys and bytes, for the cluster and each member')
  withStore(stats).action(async (flags) => (await load.cluster()).stats(flags))

  const locate = program.command('locate <key>').description('show where a key lives')
  withKeys(locate).action(async (key, flags) => (await load.cluster()).locate(key, flags))

  const remove = program.command('remove <id>').description("move a member's data away, then forget it")
  withCluster(remove).action(async (id, flags) => (await load.cluster()).remove(id, flags))
}

function addOffline(program: Command): void {
  program
    .command('verify')
    .description("check a stopped node's files, changing nothing")
    .requiredOption('--dir <directory>', 'may be repeated', each)
    .action(async (flags) => (await load.offline()).verify(flags))

  program
    .command('force-recover')
    .description('after a lost majority, make a lone store of what the stopped survivors hold; it can lose writes')
    .requiredOption('--dir <directory>', 'repeat for each survivor; the first becomes the new store', each)
    .option('--salvage', 'take what still passes its checksums from a damaged directory')
    .option('--yes', 'do it; without this it only reports what may be lost')
    .action(async (flags) => (await load.offline()).forceRecover(flags))
}
