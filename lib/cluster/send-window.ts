import { MIN_PIECE_BYTES, PIECE_BYTES } from './frame.ts'

const MIN_BYTES = 4 * MIN_PIECE_BYTES
const MAX_BYTES = 16 * 1024 * 1024
/** The wait that pieces may cause, besides one round trip. */
const QUEUE_MS = 10
/** Receipts that pause for this share of a round trip show a wire that stood idle. */
const IDLE_SHARE = 3 / 4
/** This many such rounds, while the trip stays about the same, show that the way has become longer. Other traffic makes it vary. */
const IDLE_ROUNDS = 4
const SAME_TRIP_SHARE = 1 / 10

const newRound = () => ({ bytes: 0, shortestTripMs: Infinity, longestPauseMs: 0, filled: false })

/**
 * Bounds the pieces that a link has sent and has no receipt for. The system's buffers would take megabytes, which nothing
 * could then overtake, and Node cannot make them smaller. So the window is kept just wide enough to fill the wire.
 */
export class SendWindow {
  readonly #pieces: { bytes: number; sentAt: number }[] = []
  #size = MIN_BYTES
  #bytes = 0
  #shortestTripMs = Infinity
  #steady = { tripMs: 0, idleRounds: 0 }
  #receiptAt = -Infinity
  /** The size is judged anew whenever that many bytes have arrived. */
  #round = newRound()

  /** How long the next piece should be, or 0 if it has to wait. */
  get pieceBytes(): number {
    return this.#bytes < this.#size ? Math.min(Math.floor(this.#size / 4), PIECE_BYTES) : 0
  }

  sent(bytes: number, now: number): void {
    this.#pieces.push({ bytes, sentAt: now })
    this.#bytes += bytes
    this.#round.filled ||= this.#bytes >= this.#size
  }

  /** The oldest `count` pieces have arrived. */
  confirm(count: number, now: number): void {
    const pieces = this.#pieces.splice(0, count)
    const [first, last] = [pieces[0], pieces.at(-1)]
    if (!first || !last) return
    const round = this.#round
    const tripMs = now - last.sentAt
    const bytes = pieces.reduce((sum, piece) => sum + piece.bytes, 0)
    this.#bytes -= bytes
    round.bytes += bytes
    round.longestPauseMs = Math.max(round.longestPauseMs, now - Math.max(this.#receiptAt, first.sentAt))
    this.#receiptAt = now
    round.shortestTripMs = Math.min(round.shortestTripMs, tripMs)
    if (round.bytes >= this.#size) this.#resize(tripMs)
  }

  #resize(tripMs: number): void {
    const { shortestTripMs, longestPauseMs, filled } = this.#round
    const idle = longestPauseMs >= IDLE_SHARE * tripMs
    this.#noteShortestTrip(shortestTripMs, idle)
    const wantedMs = 2 * this.#shortestTripMs + QUEUE_MS
    // A trip is also long if either end is busy, or if other traffic fills the wire. A narrower window would mend neither.
    const factor = idle ? (tripMs <= wantedMs ? 4 : 2) : Math.max(1 / 2, Math.min(wantedMs / tripMs, 2))
    if (filled || factor < 1) this.#size = Math.max(MIN_BYTES, Math.min(this.#size * factor, MAX_BYTES))
    this.#round = newRound()
  }

  #noteShortestTrip(tripMs: number, idle: boolean): void {
    if (Math.abs(tripMs - this.#steady.tripMs) > SAME_TRIP_SHARE * tripMs) this.#steady = { tripMs, idleRounds: 0 }
    const longerWay = idle && ++this.#steady.idleRounds >= IDLE_ROUNDS
    if (longerWay || tripMs < this.#shortestTripMs) this.#shortestTripMs = tripMs
  }
}
