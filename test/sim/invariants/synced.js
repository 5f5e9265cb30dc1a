import { decode, decodeGroups, group, partState, payloadOf } from '../lib.js'

const GROUP_HEADER_BYTES = 12

/** One part as one disk has synced it: the log after `base`, and the `state` in the record store. */
class SyncedPart {
  base = { epoch: 0, index: 0 }
  entries = []
  /** Absent until the replica has a log, and once it is dropped. */
  incarnation
  state

  get last() {
    return { epoch: (this.entries.at(-1) ?? this.base).epoch, index: this.base.index + this.entries.length }
  }

  /** The index up to which its records are whole, or 0 if it has none. */
  get recordsAt() {
    const { state } = this
    const whole = state && state.incarnation === this.incarnation && !state.witness
    return whole && state.summary.replicaSet.sets.length > 0 ? state.summary.applied.index : 0
  }

  epochAt(index) {
    return (index === this.base.index ? this.base : this.entries[index - this.base.index - 1])?.epoch
  }

  /** As { index, sets }, oldest first. */
  get replicaSets() {
    const logged = this.entries.flatMap(({ command: { type, sets } }, at) =>
      type === 'reconfigure' ? [{ index: this.base.index + at + 1, sets }] : [],
    )
    return this.state ? [this.state.summary.replicaSet, ...logged] : logged
  }
}

/** What would be left of a member's replicas after a power cut, read from the bytes that it has synced. */
export class SyncedDisk {
  parts = new Map()
  /** Its member's number. */
  node

  #part(number) {
    if (!this.parts.has(number)) this.parts.set(number, new SyncedPart())
    return this.parts.get(number)
  }

  /** Returns the log's records. */
  replaceFile(name, bytes) {
    if (name === 'identity') {
      this.node = JSON.parse(bytes.toString('utf8', 9, bytes.length / 2)).membership?.no
      return []
    }
    for (const number of this.parts.keys()) this.#replay({ type: 'drop', part: number })
    const [{ records }] = decodeGroups(bytes).groups
    for (const record of records) this.#replay(record)
    return records
  }

  /** Returns the group's records. */
  appendGroup(bytes) {
    const { records } = decode(group, bytes.subarray(GROUP_HEADER_BYTES))
    for (const record of records) this.#replay(record)
    return records
  }

  /** Returns the parts whose state has changed. */
  writeRows(rows) {
    return rows.flatMap(([key, row]) => {
      if (key[0] !== 'S') return []
      const number = Number.parseInt(key.slice(1), 16)
      this.#part(number).state = row ? decode(partState, payloadOf(row)) : undefined
      return [number]
    })
  }

  #replay({ type, part: number, incarnation, previous, entries }) {
    const part = this.#part(number)
    if (type === 'drop') Object.assign(part, new SyncedPart(), { state: part.state })
    else if (type === 'promise') part.incarnation = incarnation
    else {
      if (part.epochAt(previous.index) === previous.epoch) part.entries.length = previous.index - part.base.index
      else Object.assign(part, { base: previous, entries: [] })
      for (const entry of entries) part.entries.push(entry)
    }
  }
}
