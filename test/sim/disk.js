import { RingError } from './lib.js'
import { File, Table } from './medium.js'
import { SimRecords } from './records.js'
import { Violation } from './world.js'

/** One process's `Disk`. A write takes two steps: first it can be read back, and later it is synced. */
export class SimDisk {
  #lock

  constructor(world, process, medium) {
    this.world = world
    this.process = process
    this.medium = medium
  }

  /** Never resolves for a process that has died. */
  delay(share) {
    return new Promise((resolve) => this.medium.delay(this.process, share, resolve))
  }

  /** The store must keep its side of the interface. */
  require(condition, rule) {
    if (!condition) this.world.fail(new Violation(`${this.process.host.id} misused its disk: ${rule}`))
  }

  /** Returns the function that lets go. */
  hold(name, abandon = () => {}) {
    const resource = { name, abandon }
    this.process.held.add(resource)
    return () => this.process.held.delete(resource)
  }

  noRoom() {
    this.medium.lastRefusal = this.world.now
    this.world.trace.count('writes to a full disk')
    return new RingError('LEVEL_IO_ERROR', 'No space left on device')
  }

  async lock() {
    await this.delay(0.1)
    if (this.medium.locked) throw new RingError('LEVEL_LOCKED', 'The directory is in use')
    this.medium.locked = true
    this.#lock = this.hold('the directory lock', () => {
      this.medium.locked = false
    })
  }

  async unlock() {
    await this.delay(0.1)
    if (this.#lock?.()) this.medium.locked = false
  }

  async read(name) {
    await this.delay(0.1)
    return this.medium.files.get(name)?.bytes()
  }

  async replace(name, chunks) {
    this.require(this.medium.locked, 'a write without the lock')
    await this.delay(1)
    if (this.medium.full) throw this.noRoom()
    const bytes = Buffer.concat(chunks)
    this.medium.files.set(name, new File([bytes]))
    this.medium.onSync?.replaced(name, bytes)
    await this.delay(1)
  }

  async append(name) {
    await this.delay(0.1)
    const file = this.medium.files.get(name)
    if (!file) throw new RingError('LEVEL_IO_ERROR', `There is no file ${name}`)
    const release = this.hold(`the file ${name}`)
    let ready = true
    const write = async (bytes) => {
      this.require(ready, `a write to ${name} during another, after a failure or after closing`)
      ready = false
      await this.delay(0.2)
      if (this.medium.full) {
        const part = this.process.dice.pick([0, this.process.dice.int(0, bytes.length - 1)])
        file.add(bytes.subarray(0, part))
        if (part > 0) this.medium.tear()
        throw this.noRoom()
      }
      file.add(bytes)
      await this.delay(0.8)
      file.synced = file.length
      this.medium.onSync?.appended(bytes)
      ready = true
    }
    let writing
    return {
      write: (bytes) => {
        writing = write(bytes)
        return writing
      },
      rollBack: async () => {
        await this.delay(1)
        this.medium.files.set(name, new File([file.bytes().subarray(0, file.synced)]))
      },
      close: async () => {
        await writing?.catch(() => {})
        ready = false
        release()
      },
    }
  }

  async openRecords(create) {
    await this.delay(2)
    const { medium } = this
    if (medium.table ? medium.table.damaged : !create) {
      throw new RingError('LEVEL_CORRUPTION', 'The record store is damaged or missing')
    }
    if (medium.full) throw this.noRoom()
    medium.table ??= new Table()
    return new SimRecords(this, medium.table)
  }

  async hasRecords() {
    await this.delay(0.1)
    return this.medium.table !== undefined
  }

  /** One name at a time, so a crash can leave it half done. */
  async setAside(names) {
    await this.delay(0.5)
    this.medium.table = undefined
    for (const name of names) {
      await this.delay(0.5)
      this.medium.files.delete(name)
    }
    this.world.trace.count('files set aside')
    let count = 1
    while (this.medium.setAside.has(`damaged-${count}`)) count++
    this.medium.setAside.add(`damaged-${count}`)
    return `damaged-${count}`
  }

  async discard(folder) {
    this.require(this.medium.locked, 'a deletion without the lock')
    await this.delay(1)
    this.medium.setAside.delete(folder)
  }

  async room() {
    await this.delay(0.1)
    if (this.medium.full) this.medium.lastRefusal = this.world.now
    return this.medium.full ? 0 : 2 ** 40
  }
}
