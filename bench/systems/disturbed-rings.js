// Clusters in which one process runs on shim.c, so that its disk or its links can be slowed.
import { spawnSync } from 'node:child_process'
import { statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { freePorts } from './processes.js'
import { Relay } from './relay.js'
import { Ring } from './ring.js'

const SOURCE = fileURLToPath(new URL('shim.c', import.meta.url))

function buildShim(directory) {
  if (process.platform !== 'linux') throw new Error('This row needs Linux.')
  const library = join(directory, 'shim.so')
  const { status, error, stderr } = spawnSync('cc', ['-shared', '-fPIC', '-O2', '-o', library, SOURCE, '-ldl'])
  if (status !== 0) throw new Error(`This row needs glibc and a C compiler, as "cc": ${error?.message ?? stderr}`)
  return library
}

export class SlowDiskRing extends Ring {
  #tally = join(this.directory, 'slow-syncs')

  async arrange() {
    return { c: { env: { LD_PRELOAD: buildShim(this.directory), BENCH_SLOW_SYNCS: this.#tally } } }
  }

  slowDown() {
    writeFileSync(this.#tally, '')
  }

  checkSlowed() {
    if (statSync(this.#tally).size === 0) throw new Error('No sync was slowed. Does shim.c know how the store syncs?')
  }
}

class RelayedRing extends Ring {
  relay = new Relay()

  /** The environment of a process whose connections to `ports` cross the relay. */
  async redirecting(ports) {
    const env = { LD_PRELOAD: buildShim(this.directory) }
    for (const port of ports) env[`BENCH_PORT_${port}`] = await this.relay.exitTo(port)
    return env
  }

  checkRelayed(links) {
    if (this.relay.connections < links) throw new Error(`Only ${this.relay.connections} links cross the relay.`)
  }

  async stop() {
    await super.stop()
    this.relay.close()
  }
}

/** Both links of member c cross the relay, whichever end dials. */
export class RelayedMemberRing extends RelayedRing {
  async arrange([a, b, c]) {
    const env = await this.redirecting([a, b])
    const [port] = await freePorts(1)
    await this.relay.entrance(c, port)
    return { c: { env, options: { listen: `127.0.0.1:${port}` } } }
  }
}

export class RelayedClientRing extends RelayedRing {
  async arrange(ports) {
    return { client: { env: await this.redirecting(ports) } }
  }
}
