import { firstRelease } from '../lib.js'
import { Violation } from '../world.js'

const MAP_KEY = 'm'

/**
 * For a cluster in which some host runs the first release. Nothing reaches that host which it cannot decode, and no map
 * with version 2 is committed while one of its members has yet to run the new code.
 */
export class Versions {
  #world
  #readers = new WeakMap()
  /** By each host's id, whether it has ever run the new code. */
  #upgraded = new Map()
  #hasRisen = false

  constructor({ world, network }) {
    this.#world = world
    network.onDelivery = (chunk, socket, process) => process.old && this.#requireReadable(chunk, socket)
  }

  started({ id, old }) {
    this.#upgraded.set(id, this.#upgraded.get(id) || !old)
  }

  /** The first release gives no `result`. A map that raises the version is applied by the new code too. */
  applied({ command }, result) {
    const write = command.writes?.find(({ key }) => key === MAP_KEY)
    if (!write || result?.status !== 'done') return
    const { clusterVersion = 1, members } = JSON.parse(write.value)
    this.#hasRisen ||= clusterVersion > 1
    const behind = members.filter(({ id }) => this.#upgraded.get(id) === false).map(({ id }) => id)
    if (clusterVersion > 1 && behind.length > 0) {
      this.#fail(`The map has version ${clusterVersion}, and ${behind} has never run the new code`)
    }
  }

  #requireReadable(chunk, socket) {
    if (!this.#readers.has(socket))
      this.#readers.set(socket, new firstRelease.FrameReader(firstRelease.MAX_FRAME_BYTES))
    try {
      this.#readers.get(socket).read(chunk)
    } catch ({ message }) {
      // It was rolled back too late. A peer that has yet to hear of the rise still relays to it, and loses that link.
      if (this.#hasRisen && socket.host.rolledBack) return
      this.#fail(
        `${socket.host.id} runs the first release, and cannot decode what ${socket.peer.host.id} sent: ${message}`,
      )
    }
  }

  #fail(message) {
    this.#world.fail(new Violation(message))
  }
}
