import { ignore } from '../base/async.ts'
import { lostSnapshotError } from '../base/errors.ts'
import { TransientMap } from '../base/transient-map.ts'
import type { Call, ClusterSnapshot, DataPlane, Feed, Reservation, Scan } from '../routing/data-plane.ts'
import type { InputOf } from './messages.ts'

/** Nobody tells when a scan is given up, so a snapshot keeps only its latest. Any other starts anew where it stood. */
const KEPT_SCANS = 256

interface HeldSnapshot {
  snapshot: ClusterSnapshot
  /** The one that was read last is at the end. As a rule there is only one. */
  scans: { id: number; scan: Scan }[]
}

/** In the node's thread: what the application has opened there and not yet released, by the number that it gave. */
export class HeldResources {
  readonly #data: () => DataPlane
  readonly #snapshots = new TransientMap<number, HeldSnapshot>()
  readonly #feeds = new Map<number, Feed>()
  /** Absent while it is being taken. */
  readonly #reservations = new Map<number, Reservation | undefined>()

  constructor(data: () => DataPlane) {
    this.#data = data
  }

  async reserve({ reservation: id, keys }: InputOf<'reserve'>, call: Call): Promise<void> {
    this.#reservations.set(id, undefined)
    const reservation = await this.#data().reserve(keys, call)
    if (this.#reservations.has(id)) this.#reservations.set(id, reservation)
    else reservation.release()
  }

  reservation(id: number): Reservation | undefined {
    return id === 0 ? undefined : this.#reservations.get(id)
  }

  openSnapshot({ snapshot: id, ranges, local, parts }: InputOf<'snapshot'>, call: Call): Promise<void> {
    const snapshot = this.#data().snapshot(ranges, call, local, parts ?? undefined)
    this.#snapshots.set(id, { snapshot, scans: [] })
    return snapshot.positions().then(ignore, ignore)
  }

  snapshot(id: number): ClusterSnapshot {
    return this.#held(id).snapshot
  }

  scan({ snapshot: snapshotId, scan: id, range, reverse, values }: InputOf<'scan'>): Scan {
    const held = this.#held(snapshotId)
    const scan = held.scans.find((kept) => kept.id === id)?.scan ?? held.snapshot.scan(range, reverse, values)
    held.scans = held.scans
      .filter((kept) => kept.id !== id)
      .slice(1 - KEPT_SCANS)
      .concat({ id, scan })
    return scan
  }

  openFeed({ feed: id, edits }: InputOf<'openFeed'>): void {
    const feed = this.#data().feed()
    this.#feeds.set(id, feed)
    feed.edit(edits)
  }

  feed(id: number): Feed | undefined {
    return this.#feeds.get(id)
  }

  release(id: number): void {
    this.#snapshots.get(id)?.snapshot.release()
    this.#feeds.get(id)?.close()
    this.#reservations.get(id)?.release()
    for (const held of [this.#snapshots, this.#feeds, this.#reservations]) held.delete(id)
  }

  #held(id: number) {
    const held = this.#snapshots.get(id)
    if (held) return held
    throw lostSnapshotError("The snapshot was lost when the node's thread ended. Take a new one.")
  }
}
