import type { Clock } from '../../base/clock.ts'
import type { Key, Position, Range } from '../../base/data.ts'
import { comesAfter, isBefore, later, ORIGIN } from '../../base/positions.ts'
import { RangeIndex } from '../../base/range-index.ts'
import { rare } from '../../base/rare.ts'
import type { DataPlane, Feed, FeedChanges, RangeEdit } from '../../routing/data-plane.ts'
import { CatchUp } from './catch-up.ts'
import { Listener, type ListenerOwner } from './listener.ts'

/** Hands the effects of one feed to the listeners whose ranges hold them. It ends with its last listener. */
export class SharedFeed implements ListenerOwner {
  readonly #clock: Clock
  readonly #feed: Feed
  readonly #catchUp: CatchUp
  readonly #index = new RangeIndex<Set<Listener>>()
  readonly #listeners = new Set<Listener>()
  readonly #unconfirmed = new Set<Listener>()
  /** By part, how many edits are in force. */
  readonly #confirmedEdits: number[] = []
  readonly #sendEdits: () => void
  #unsentEdits: RangeEdit[] = []
  #edits = 0
  #waiting = 0
  #reading = false
  readonly heads: Position[] = []
  readonly queueBytes: number
  ended = false

  constructor(data: Pick<DataPlane, 'feed' | 'history'>, clock: Clock, queueBytes: number) {
    this.queueBytes = queueBytes
    this.#clock = clock
    this.#feed = data.feed()
    this.#catchUp = new CatchUp({
      data,
      work: (task) => this.#work(task),
      match: (key, visit) => this.#match(key, visit),
    })
    this.#sendEdits = this.#work(() => {
      this.#feed.edit(this.#unsentEdits)
      this.#unsentEdits = []
    })
  }

  listen(range: Range, from: readonly Position[]): Listener {
    this.#edit(range, true)
    const listener = new Listener(this, range, from, this.#edits)
    const sharing = this.#index.get(range)
    if (sharing) sharing.add(listener)
    else this.#index.set(range, new Set([listener]))
    this.#listeners.add(listener)
    this.#unconfirmed.add(listener)
    return listener
  }

  startedWaiting(): void {
    this.#waiting++
    if (!this.#reading) void this.#read()
  }

  stoppedWaiting(): void {
    this.#waiting--
  }

  behind(listener: Listener): void {
    this.#catchUp.add(listener)
  }

  closed(listener: Listener): void {
    const { range } = listener
    const sharing = this.#index.get(range)
    this.#listeners.delete(listener)
    this.#unconfirmed.delete(listener)
    this.#catchUp.delete(listener)
    if (sharing?.delete(listener) && sharing.size === 0) {
      this.#index.delete(range)
      this.#edit(range, false)
    }
    if (this.#listeners.size > 0) return
    this.ended = true
    this.#feed.close()
  }

  #edit(range: Range, wanted: boolean): void {
    this.#edits++
    this.#unsentEdits.push({ range, wanted })
    this.#sendEdits()
  }

  /** Only while somebody waits, so that watchers which nobody reads keep neither a member busy nor the process alive. */
  async #read(): Promise<void> {
    this.#reading = true
    try {
      while (this.#waiting > 0 && !this.ended) for (const changes of await this.#feed.next()) this.#deliver(changes)
    } catch (error) {
      for (const listener of this.#listeners) listener.fail(error)
    }
    this.#reading = false
  }

  #deliver({ part, from, effects, position, edits }: FeedChanges): void {
    const head = this.heads[part] ?? ORIGIN
    if (this.heads[part] && isBefore(head, from)) {
      rare('a feed has a gap')
      for (const listener of this.#listeners) listener.miss(part, from)
    }
    for (const effect of effects) {
      if (comesAfter(effect, head)) this.#match(effect.key, (listener) => listener.offer(part, effect))
    }
    const reached = later(head, position)
    this.heads[part] = reached
    if (edits <= (this.#confirmedEdits[part] ?? 0)) return
    this.#confirmedEdits[part] = edits
    for (const listener of this.#unconfirmed) {
      if (listener.edits <= edits) listener.confirm(part, reached)
      if (listener.confirmed) this.#unconfirmed.delete(listener)
    }
  }

  #match(key: Key, visit: (listener: Listener) => void): void {
    this.#index.match(key, (listeners) => listeners.forEach(visit))
  }

  #work(task: () => void): () => void {
    let due = false
    return () => {
      if (due) return
      due = true
      this.#clock.soon(() => {
        due = false
        if (!this.ended) task()
      })
    }
  }
}
