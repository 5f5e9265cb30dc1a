// The soak's operations, and what the store must hold after them.
import assert from 'node:assert/strict'
import { isDeepStrictEqual } from 'node:util'
import { PROCESS_ENDED, until } from '../../docs/examples/demo/fleet.js'

const BLOBS = 400
const BLOB_BYTES = 80 * 1024
const keysOf = (prefix, count) => Array.from({ length: count }, (_, n) => `${prefix}/${n}`)
const ACCOUNTS = keysOf('bank', 20)
const SIBLINGS = keysOf('batch', 5)

const UNKNOWN = ['RING_OUTCOME_UNKNOWN', PROCESS_ENDED]
const EXPECTED = [...UNKNOWN, 'RING_TIMEOUT', 'RING_LOCK_LOST', 'LEVEL_DATABASE_NOT_OPEN']

export class Load {
  #dice
  #number = 0
  /** `acknowledged` is a key's last write that is known to be done. Those in `unknown` may take effect at any time. */
  #blobs = keysOf('blob', BLOBS).map((key) => ({ key, acknowledged: 0, unknown: new Set(), busy: false }))
  #jobs = { acknowledged: 0, unknown: 0 }
  #steps
  lastFailure = ''
  totals = { ok: 0, failed: 0, bytes: 0 }

  constructor(dice) {
    this.#dice = dice
    const shares = [
      [10, (node) => this.#withBlob((blob) => this.#write(node, blob))],
      [3, (node) => this.#withBlob((blob) => this.#read(node, blob))],
      [1, (node) => node.call('batch', SIBLINGS, ++this.#number)],
      [1, (node) => node.call('transfer', ...dice.some(ACCOUNTS, 2, 2))],
      [1, (node) => (dice.chance(0.5) ? this.#audit(node) : this.#compareSiblings(node))],
      [3, (node) => node.call('put', `brief/${++this.#number}`, 'x', { ttl: dice.int(100, 2000) })],
      [1, (node) => node.call('underLock', `lock${dice.int(1, 4)}`)],
      [2, (node) => this.#enqueue(node)],
      [2, (node) => node.call('publish', ++this.#number)],
      [1, (node) => node.call('watchOnce', `brief/${++this.#number}`)],
    ]
    this.#steps = shares.flatMap(([share, step]) => Array(share).fill(step))
  }

  async prepare(node) {
    await node.call('batch', ACCOUNTS, 0)
    await node.call('batch', SIBLINGS, 0)
  }

  async step(node) {
    try {
      await this.#dice.pick(this.#steps)(node)
      this.totals.ok++
    } catch (error) {
      if (!EXPECTED.includes(error.code)) throw error
      this.totals.failed++
      this.lastFailure = error.message
    }
  }

  /** Once the load has stopped. */
  async check(nodes) {
    await this.#checkJobs(nodes[0])
    const offset = await nodes[0].call('publish', 0)
    for (const node of nodes) {
      await until(`${node.id} has had every message`, async () => (await node.call('lastOffset')) === offset)
      for (const blob of this.#blobs) await this.#read(node, blob)
      await this.#compareSiblings(node)
      const bank = Object.fromEntries(await this.#audit(node))
      const own = (prefix) => node.call('scan', prefix, { consistency: 'local' })
      await until(`${node.id} has watched every transfer`, async () =>
        isDeepStrictEqual(await node.call('watched'), bank),
      )
      await until(`${node.id} has the accounts`, async () =>
        isDeepStrictEqual(Object.fromEntries(await own('bank')), bank),
      )
      await until(`${node.id} has let every brief key expire`, async () => (await own('brief')).length === 0)
    }
  }

  async #withBlob(task) {
    const blob = this.#dice.pick(this.#blobs.filter(({ busy }) => !busy))
    blob.busy = true
    try {
      await task(blob)
    } finally {
      blob.busy = false
    }
  }

  async #write(node, blob) {
    const number = ++this.#number
    try {
      await node.call('putBlob', blob.key, number, BLOB_BYTES)
    } catch (error) {
      if (UNKNOWN.includes(error.code)) blob.unknown.add(number)
      throw error
    }
    blob.acknowledged = number
    this.totals.bytes += BLOB_BYTES
  }

  async #read(node, { key, acknowledged, unknown }) {
    const number = await node.call('getBlob', key)
    assert.ok(number === acknowledged || unknown.has(number), `${node.id} has ${key} at ${number}, not ${acknowledged}`)
  }

  async #enqueue(node) {
    try {
      await node.call('enqueue', ++this.#number, this.#dice.pick([0, 0, 500]))
    } catch (error) {
      if (UNKNOWN.includes(error.code)) this.#jobs.unknown++
      throw error
    }
    this.#jobs.acknowledged++
  }

  async #checkJobs(node) {
    const isEmpty = ({ waiting, delayed, active }) => waiting + delayed + active === 0
    await until('the queue is empty', async () => isEmpty((await node.call('jobs')).counts))
    const { added, done, counts } = await node.call('jobs')
    assert.deepEqual([done, counts.failed], [added, 0], 'Some jobs did not take effect exactly once')
    const { acknowledged, unknown } = this.#jobs
    assert.ok(added.count >= acknowledged && added.count <= acknowledged + unknown, `${added.count} jobs were added`)
  }

  async #audit(node) {
    const accounts = await node.call('scan', 'bank')
    const total = accounts.reduce((sum, [, balance]) => sum + balance, 0)
    assert.deepEqual([accounts.length, total], [ACCOUNTS.length, 0], `${node.id} saw half a transfer`)
    return accounts
  }

  async #compareSiblings(node) {
    const values = (await node.call('scan', 'batch')).map(([, value]) => value)
    assert.deepEqual(values, Array(SIBLINGS.length).fill(values[0]), `${node.id} saw half a batch`)
  }
}
