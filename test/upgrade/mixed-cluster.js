// A cluster of real processes, each on the first release or on this code, under a checked load.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { until } from '../../docs/examples/demo/fleet.js'
import { withCluster } from '../processes/cluster.js'
import { FIRST_RELEASE } from './first-release.js'
import { CheckedLoad } from './load.js'

/** A process's options, for each of the two. */
export const OLD = { library: FIRST_RELEASE }
export const NEW = {}

class MixedCluster {
  load = new CheckedLoad()

  constructor(processes) {
    this.processes = processes
  }

  async connect(id, release) {
    await this.load.onClient(await this.processes.start(id, release))
  }

  /** The others must serve without it. */
  async close(id) {
    const child = this.processes.node(id)
    await this.load.leave(child)
    await child.call('close')
    await child.kill()
    await this.load.advance()
  }

  /** With its calls in flight. The others must serve without it. */
  async kill(id) {
    await this.processes.node(id).kill()
    await this.load.advance()
  }

  async start(id, release) {
    this.load.onMember(await this.processes.start(id, release))
    await this.load.advance()
  }

  /** One step of a rolling upgrade, or of a roll back. `stop` is 'close' or 'kill'. */
  async restart(id, release, stop = 'close') {
    await this[stop](id)
    await this.start(id, release)
    await this.processes.healthy()
  }

  /** The format that each member's identity file names. */
  formats() {
    return this.processes.ids.map((id) => {
      const [line] = readFileSync(join(this.processes.directory(id), 'identity'), 'utf8').split('\n')
      return JSON.parse(line.slice(9)).format
    })
  }

  /** Waits until `via` sees these versions of the members. The cluster's, and every directory, must still be at 1. */
  async assertNotRisen(via, versions) {
    const seen = async () => {
      const { version, members } = await this.processes.node(via).call('status')
      assert.equal(version, 1)
      return members.every((member, at) => member.version === versions[at])
    }
    await until(`${via} sees the members at versions ${JSON.stringify(versions)}`, seen)
    await this.load.advance()
    await seen()
    assert.deepEqual(this.formats(), [1, 1, 1])
  }

  async untilRisen() {
    for (const node of this.processes.nodes) {
      await until(`${node.id} sees version 2`, async () => {
        const { version, members } = await node.call('status')
        return version === 2 && members.every((member) => member.version === 2)
      })
    }
    await until('every directory has format 2', () => this.formats().every((format) => format === 2))
    await this.load.advance()
  }
}

/** Runs `story` on three founders, n1 to n3, which start on these `releases`. It must leave all three up. */
export function withFounders(releases, story) {
  const overridesOf = (id) => ({ ...releases[id.slice(1) - 1], parts: 6 })
  return withCluster({ overridesOf }, async (processes) => {
    const cluster = new MixedCluster(processes)
    await cluster.load.prepare(processes.nodes[0])
    for (const node of processes.nodes) cluster.load.onMember(node)
    await cluster.load.advance()
    await story(cluster)
    await processes.healthy()
    await cluster.load.check(processes.nodes)
  })
}
