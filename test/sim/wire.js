/** One direction of a host's network interface. All of its connections share it, first come, first served. */
class Direction {
  #freeAt = 0
  bytes = 0

  /** When `size` bytes that begin to come at `now` have passed. */
  pass(now, size, bytesPerMs) {
    this.bytes += size
    if (bytesPerMs === Infinity) return now
    this.#freeAt = Math.max(this.#freeAt, now) + size / bytesPerMs
    return this.#freeAt
  }
}

/** A host's way to the network: its bandwidth, which holds in each direction, and the bytes that have passed. */
export class Wire {
  bytesPerMs = Infinity
  sent = new Direction()
  received = new Direction()

  /** When `size` bytes that are sent at `now` have passed both this wire and the `far` one. */
  carry(far, now, size) {
    return Math.max(this.sent.pass(now, size, this.bytesPerMs), far.received.pass(now, size, far.bytesPerMs))
  }
}
