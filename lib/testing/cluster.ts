import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { badOption, configError } from '../api/errors.ts'
import { kCrash } from '../api/internals.ts'
import type { RingLevelOptions } from '../api/member-options.ts'
import { RingLevel } from '../api/ring-level.ts'
import { RingError } from '../base/errors.ts'
import { MemoryNetwork } from './memory-network.ts'

/** Those of RingLevel's options that say who a node is and how it is reached. */
const OWN_OPTIONS = ['id', 'address', 'listen', 'role', 'units', 'members', 'join', 'transport'] as const
const MAX_SIZE = 64
const FOUNDING_TIMEOUT_MS = 30_000
const POLL_MS = 5

/** The options of `createCluster`. All but `size` go to every node. */
export interface TestClusterOptions<K = string, V = string>
  extends Omit<RingLevelOptions<K, V>, (typeof OWN_OPTIONS)[number]> {
  /** Default 3. */
  size?: number | undefined
}

/** What `createCluster` gives. */
export interface TestCluster<K = string, V = string> extends AsyncDisposable {
  /** `n1`, `n2` and so on. Each is also that node's address, and its name in `network`. */
  readonly ids: readonly string[]
  /** What the nodes talk over, for cutting links and for the `transport` of clients. */
  readonly network: MemoryNetwork
  /** After a restart this is a new handle. */
  node(id: string): RingLevel<K, V>
  /** Stops a node dead, with no hand-over. */
  crash(id: string): Promise<void>
  /** Opens a node again on its directory, closing it first if it runs. It does not wait for the node to catch up. */
  restart(id: string): Promise<RingLevel<K, V>>
  /** Closes every node and removes its directory. */
  close(): Promise<void>
}

/** A cluster inside this process, on temporary directories and real time. It is healthy on return. */
export async function createCluster<K = string, V = string>(
  options: TestClusterOptions<K, V> = {},
): Promise<TestCluster<K, V>> {
  const { size = 3, ...shared } = options
  if (!Number.isInteger(size) || size < 1 || size > MAX_SIZE) {
    throw badOption('size', `a whole number from 1 to ${MAX_SIZE}`, size)
  }
  const own = OWN_OPTIONS.find((name) => name in shared)
  if (own)
    throw configError(`createCluster() sets "${own}" itself. For more control, open RingLevels on a MemoryNetwork.`)

  const ids = Array.from({ length: size }, (_, index) => `n${index + 1}`)
  const members = ids.map((id) => ({ id, address: id }))
  const network = new MemoryNetwork()
  const nodes = new Map<string, RingLevel<K, V>>()
  const directory = await mkdtemp(join(tmpdir(), 'ring-level-'))
  let closing: Promise<void> | undefined

  function node(id: string): RingLevel<K, V> {
    const db = nodes.get(id)
    if (db) return db
    throw configError(`This cluster has no node ${JSON.stringify(id)}. Its ids are n1 to n${size}.`)
  }

  async function start(id: string): Promise<RingLevel<K, V>> {
    if (closing) throw configError('This cluster has been closed. Create another.')
    const db = new RingLevel<K, V>(join(directory, id), { ...shared, id, members, transport: network.transport(id) })
    nodes.set(id, db)
    await db.open()
    return db
  }

  async function closeAll(): Promise<void> {
    const results = await Promise.allSettled([...nodes.values()].map((db) => db.close()))
    await rm(directory, { recursive: true, force: true })
    for (const result of results) if (result.status === 'rejected') throw result.reason
  }

  function close(): Promise<void> {
    closing ??= closeAll()
    return closing
  }

  try {
    await untilHealthy(await Promise.all(ids.map(start)))
  } catch (error) {
    await Promise.allSettled([close()])
    throw error
  }

  return {
    ids,
    network,
    node,
    async crash(id) {
      const crashing = node(id)[kCrash]()
      network.disconnect(id)
      await crashing
    },
    async restart(id) {
      await node(id).close()
      return start(id)
    },
    close,
    [Symbol.asyncDispose]: close,
  }
}

async function untilHealthy<K, V>(nodes: RingLevel<K, V>[]): Promise<void> {
  const timeout = FOUNDING_TIMEOUT_MS
  const deadline = performance.now() + timeout
  await Promise.all(nodes.map((db) => db.ready({ timeout })))
  for (;;) {
    const statuses = await Promise.all(nodes.map((db) => db.cluster.status({ timeout })))
    if (statuses.every(({ healthy }) => healthy)) return
    if (performance.now() > deadline) {
      const alarms = new Set(statuses.flatMap(({ alarms }) => alarms.map(({ message }) => message)))
      throw new RingError('RING_TIMEOUT', [`The cluster was not healthy after ${timeout} ms.`, ...alarms].join(' '))
    }
    await sleep(POLL_MS)
  }
}
