import { makeDirectory, removeDirectory } from './processes.js'

/** The processes of one store. A subclass gives `start`, and `settle`, which waits until it is in good order. */
export class System {
  directory = makeDirectory()
  /** Those that hold data. */
  servers = []
  client
  frozen = false

  get processes() {
    return this.client ? [...this.servers, this.client] : this.servers
  }

  /** The process that loads it with data. */
  get loader() {
    return this.client
  }

  /** So that it takes no CPU from the system being measured. Its background work waits for its own next turn. */
  freeze() {
    for (const child of this.processes) child.signal('SIGSTOP')
    this.frozen = true
  }

  async thaw() {
    if (!this.frozen) return
    for (const child of this.processes) child.signal('SIGCONT')
    this.frozen = false
    await this.settle()
  }

  async settle() {}

  /** Says why, if a server has died. */
  checkAlive() {
    const dead = this.servers.find((server) => !server.alive)
    if (dead) throw new Error(`A server has ended: ${dead.output}`)
  }

  async stop() {
    await Promise.all(this.processes.map((child) => child.end()))
    removeDirectory(this.directory)
  }
}
