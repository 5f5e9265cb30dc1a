/** A file, of which the first `synced` bytes survive a power cut. Its chunks never change. */
export class File {
  constructor(chunks) {
    this.chunks = chunks
    this.synced = this.length = chunks.reduce((sum, chunk) => sum + chunk.length, 0)
  }

  add(bytes) {
    this.chunks.push(Buffer.from(bytes))
    this.length += bytes.length
  }

  bytes() {
    return Buffer.concat(this.chunks)
  }
}

/** Ordered rows, copied on the first write after a snapshot. */
export class Table {
  #shared = false
  rows = new Map()
  #keys
  /** Its files fail their checksums. */
  damaged = false

  get keys() {
    this.#keys ??= [...this.rows.keys()].sort()
    return this.#keys
  }

  write(rows) {
    if (this.#shared) this.rows = new Map(this.rows)
    this.#shared = false
    for (const [key, bytes] of rows) {
      if (this.rows.has(key) === (bytes === null)) this.#keys = undefined
      if (bytes === null) this.rows.delete(key)
      else this.rows.set(key, bytes)
    }
  }

  snapshot() {
    const copy = Object.assign(new Table(), { rows: this.rows, damaged: this.damaged })
    copy.#keys = this.#keys
    copy.#shared = this.#shared = true
    return copy
  }
}

function flipped(dice, bytes, low = 0) {
  const copy = Buffer.from(bytes)
  copy[dice.int(low, copy.length - 1)] ^= 1 << dice.int(0, 7)
  return copy
}

/** What a host's directory holds, and the state of the device. It outlives processes. */
export class Medium {
  #world
  #dice
  #stalled
  files = new Map()
  /** Absent until a record store is created. */
  table
  /** The names of the folders that hold files which were set aside. */
  setAside = new Set()
  locked = false
  full = false
  /** Writes to the record store wait meanwhile, and those to the log go on. */
  compacting = false
  /** When it was last found full. */
  lastRefusal = -Infinity
  /** Milliseconds that a sync takes, roughly. */
  latency = 1
  /** Milliseconds more for a read of the record store. */
  readLatency = 0
  /** Writes that may have left half a group at the end of a log. */
  tears = 0
  /** If set, it is told of each file that is `replaced`, each group `appended` and the rows `flushed`, once synced. */
  onSync

  constructor(world) {
    this.#world = world
    this.#dice = world.dice.fork()
  }

  /** A store with no other member to stand in fails at once on a full disk, and looks for room a little later. */
  get wasJustFull() {
    return this.#world.now - this.lastRefusal < 2000
  }

  get unsynced() {
    return [...this.files.values()].some((file) => file.synced < file.length)
  }

  /** Lets a share of a sync's time pass for `process`, and then waits out any stall. */
  delay(process, share, task) {
    const attempt = () => (this.#stalled ? this.#stalled.push({ task: attempt, owner: process }) : task())
    this.#world.schedule(this.latency * share * this.#dice.scale(0.4, 2.5), attempt, process)
  }

  stall() {
    this.#stalled ??= []
  }

  unstall() {
    this.#world.replay(this.#stalled ?? [])
    this.#stalled = undefined
  }

  /** What was not synced is kept, dropped, cut short, or left with a hole. */
  losePower() {
    for (const [name, file] of this.files) {
      if (file.synced === file.length) continue
      const fate = this.#dice.pick(['kept', 'dropped', 'dropped', 'torn', 'holed'])
      const bytes = file.bytes()
      const at = this.#dice.int(file.synced, file.length - 1)
      if (fate === 'holed') bytes.fill(0, at, this.#dice.int(at + 1, file.length))
      this.files.set(name, new File([bytes.subarray(0, { dropped: file.synced, torn: at }[fate])]))
      if (fate === 'torn' || fate === 'holed') this.tear()
      if (fate === 'dropped') this.#world.trace.count('dropped tails')
    }
  }

  tear() {
    this.tears++
    this.#world.trace.count('torn tails')
  }

  wipe() {
    this.putBack({ files: [], table: undefined })
  }

  backUp() {
    return { files: [...this.files].map(([name, file]) => [name, [...file.chunks]]), table: this.table?.snapshot() }
  }

  putBack({ files, table }) {
    this.files = new Map(files.map(([name, chunks]) => [name, new File([...chunks])]))
    this.table = table?.snapshot()
  }

  /** `fromEnd` keeps the flip within so many bytes of the file's end. */
  flipFile(name, fromEnd = Infinity) {
    const bytes = this.files.get(name).bytes()
    if (bytes.length === 0) return
    this.files.set(name, new File([flipped(this.#dice, bytes, Math.max(0, bytes.length - fromEnd))]))
  }

  /** As the record store's own checksums would find it on opening. */
  damageTable() {
    this.table.damaged = true
  }

  /** Unnoticed by the record store. */
  flipRow(key) {
    this.table.write([[key, flipped(this.#dice, this.table.rows.get(key))]])
  }
}
