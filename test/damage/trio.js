import assert from 'node:assert/strict'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { Fleet, freeAddress, until } from '../../docs/examples/demo/fleet.js'

export const IDS = ['n1', 'n2', 'n3']

/** Three real processes whose files a test may meddle with, and a model of what they hold. */
export class Trio {
  #fleet = new Fleet(new URL('member.js', import.meta.url))
  #members
  nodes = {}
  directories = Object.fromEntries(IDS.map((id) => [id, join(this.#fleet.directory, id)]))
  model = new Map()

  async found() {
    this.#members = await Promise.all(IDS.map(async (id) => ({ id, address: await freeAddress() })))
    await Promise.all(IDS.map((id) => this.start(id)))
    await this.recovered()
  }

  async start(id) {
    this.nodes[id] = this.#fleet.spawn(id)
    await this.nodes[id].call('open', this.directories[id], { id, members: this.#members, parts: 6, timeout: 60_000 })
  }

  /** A value of `undefined` deletes. */
  async write(id, entries) {
    await this.nodes[id].call(
      'batch',
      entries.map(([key, value]) => ({ type: value === undefined ? 'del' : 'put', key, value })),
    )
    for (const [key, value] of entries) value === undefined ? this.model.delete(key) : this.model.set(key, value)
  }

  async assertReads(id) {
    assert.deepEqual(new Map(await this.nodes[id].call('scan')), this.model)
  }

  async alarms(id) {
    return (await this.nodes[id].call('status')).alarms
  }

  /** The cluster is healthy, and every node's own copy is the model. */
  async recovered() {
    for (const [id, node] of Object.entries(this.nodes)) {
      let status
      const healthy = async () => {
        status = await node.call('status')
        return status.healthy
      }
      await until(`${id} is healthy`, healthy).catch((error) =>
        assert.fail(`${error.message}: ${JSON.stringify(status)}`),
      )
      const own = async () => new Map(await node.call('scan', { consistency: 'local' }))
      await until(`${id} holds the model`, async () => isDeepStrictEqual(await own(), this.model))
      assert.deepEqual(
        status.alarms.filter(({ kind }) => kind === 'fault'),
        [],
      )
    }
    for (const { output } of this.#fleet.children) assert.equal(output, '')
  }

  close() {
    return this.#fleet.close()
  }
}
