import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { configError } from '../api/errors.ts'
import { isObject } from '../api/level.ts'
import type { RingClientOptions } from '../api/options.ts'
import { RingClient } from '../api/ring-client.ts'
import { RingLevel } from '../api/ring-level.ts'
import type { Store } from '../api/types/store.ts'
import { fileError } from '../storage/user-files.ts'
import type { Config } from './config.ts'
import { isTerminal } from './progress.ts'
import { readSecrets } from './secrets.ts'
import { listOf } from './values.ts'
import { stopsCalls, tellWaiting } from './waiting.ts'

export type Database = RingClient<Buffer, Buffer> | RingLevel<Buffer, Buffer>

export interface AccessFlags {
  json?: boolean
  config?: string
  secretFile?: string
  clientSecretFile?: string
  timeout?: number
}

export interface StoreFlags extends AccessFlags {
  connect?: string[]
  dir?: string
  sublevel?: string[]
  wait?: number
}

const BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' }

export async function configOf({ config }: AccessFlags): Promise<Config> {
  return config === undefined ? {} : (await import('./config.ts')).readConfig(config)
}

/** The options that members and clients share. A flag wins over the config file, and that over the environment. */
export async function accessOf(flags: AccessFlags, config: Config): Promise<Config> {
  async function secrets(name: 'secret' | 'clientSecret', variable: string): Promise<unknown> {
    const [flag, file] = [flags[`${name}File`], config[`${name}File`]]
    if (file !== undefined && config[name] !== undefined) {
      throw configError(`The config file has both "${name}" and "${name}File". Keep one.`)
    }
    if (flag === undefined && config[name] !== undefined) return config[name]
    return readSecrets(flag ?? (typeof file === 'string' ? file : undefined), variable)
  }
  return defined({
    secret: await secrets('secret', 'RING_SECRET'),
    clientSecret: await secrets('clientSecret', 'RING_CLIENT_SECRET'),
    tls: isObject(config.tls) ? await readPems(config.tls) : undefined,
    timeout: flags.timeout ?? config.timeout,
    helloInterval: config.helloInterval,
    suspectAfter: config.suspectAfter,
    thread: config.thread,
  })
}

export function defined(options: Config): Config {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}

/** Opens a client or, with `--dir`, a stopped lone store. */
export async function withDatabase<T>(flags: StoreFlags, task: (db: Database) => Promise<T>, create = false) {
  const db = await databaseOf(flags, create)
  // A script that has not asked to wait hears of an outage from the error alone.
  if (!flags.json && (isTerminal() || flags.wait !== undefined)) {
    db.cluster.on('alarm', (alarm) => stopsCalls(alarm) && tellWaiting(alarm.message))
  }
  try {
    await db.open()
    return await task(db)
  } finally {
    await db.close()
  }
}

export function sublevelOf(db: Store<Buffer, Buffer>, { sublevel }: StoreFlags): Store<Buffer, Buffer> {
  if (sublevel?.includes('')) throw configError('--sublevel needs a name. For the root, leave it out.')
  return sublevel ? db.sublevel<Buffer, Buffer>(sublevel, BYTES) : db
}

async function databaseOf(flags: StoreFlags, createIfMissing: boolean): Promise<Database> {
  if (flags.dir !== undefined) {
    if (!createIfMissing && !existsSync(flags.dir)) throw configError(`${flags.dir} does not exist. Check --dir.`)
    return new RingLevel<Buffer, Buffer>(flags.dir, { ...BYTES, timeout: flags.timeout, createIfMissing })
  }
  const config = await configOf(flags)
  const addresses = flags.connect ?? addressesIn(config) ?? listOf(process.env.RING_CONNECT ?? '')
  if (addresses.length === 0) throw configError('Say where the cluster is, with --connect host:port or RING_CONNECT.')
  const options: RingClientOptions<Buffer, Buffer> = { ...BYTES, ...(await accessOf(flags, config)) }
  return new RingClient(addresses, options)
}

/** A member's own config file tells a client where the cluster is. */
function addressesIn({ address, join, members }: Config): string[] | undefined {
  const founders: unknown[] = Array.isArray(members) ? members.filter(isObject).map((member) => member.address) : []
  const addresses = [address, join, founders].flat().filter((one) => typeof one === 'string')
  return addresses.length > 0 ? addresses : undefined
}

async function readPems(paths: Config): Promise<Config> {
  const read = (path: string) => readFile(path).catch((error) => Promise.reject(fileError(path, error)))
  const pems = Object.entries(paths).map(async ([name, path]) => [name, await read(String(path))])
  return Object.fromEntries(await Promise.all(pems))
}
