import { randomId } from '../../base/clock.ts'
import type { Key, Position } from '../../base/data.ts'
import { RangeIndex } from '../../base/range-index.ts'
import { rare } from '../../base/rare.ts'
import type { QueryOf, ReplyOf } from '../../protocol/queries.ts'
import type { StateMachine } from '../../state/state-machine.ts'
import type { Uses } from '../context.ts'
import { Page } from './page.ts'
import { PartObserver } from './part-observer.ts'

export type SubscriberContext = Uses<'clock' | 'random' | 'limits' | 'parts' | 'send' | 'work'>

type Pushed = ReplyOf<'subscribe'>['parts'][number]

interface Followed {
  part: number
  observer: PartObserver
  /** Where the last push ended. */
  sent: Position
}

/**
 * A member's end of one node's subscription. It begins at the present and pushes from memory alone. Each push says where
 * it begins, so whatever is lost or passed over shows as a gap, which that node's watchers fill from history.
 */
export class Subscriber {
  readonly #context: SubscriberContext
  readonly #node: number
  readonly #instance: number
  readonly #ranges = new RangeIndex<true>()
  readonly #wants = (key: Key) => this.#ranges.covers(key)
  readonly #followed: Followed[] = []
  /** Those with news, in the order of their turns. */
  readonly #due = new Set<Followed>()
  readonly #wake: () => void
  #edits = 0
  #sentBytes = 0
  #takenBytes = 0
  /** That of the query, which every push answers. */
  readonly id: number
  renewedAt = 0

  constructor(context: SubscriberContext, node: number, id: number, machines: Map<number, StateMachine>) {
    this.#context = context
    this.#node = node
    this.#instance = randomId(context.random)
    this.id = id
    this.#wake = context.work(() => this.#due.size > 0 && this.#room > 0 && this.#push(false, this.#edits))
    for (const [part, machine] of machines) {
      const observer = new PartObserver(machine, this.#wants, () => {
        this.#due.add(followed)
        this.#wake()
      })
      const followed: Followed = { part, observer, sent: observer.quietUntil }
      this.#followed.push(followed)
    }
  }

  /** False once one of its replicas has been dropped, or replaced by a copy. */
  get current(): boolean {
    return this.#followed.every(({ part, observer }) => this.#context.parts.get(part)?.machine === observer.machine)
  }

  get #room(): number {
    return this.#context.limits.pushBytes - (this.#sentBytes - this.#takenBytes)
  }

  /** Answers with the position of every part. False if edits are missing before the query's. */
  renew({ offset, edits, takenBytes }: QueryOf<'subscribe'>): boolean {
    if (offset > this.#edits) return false
    const formerEdits = this.#edits
    for (const { range, wanted } of edits.slice(this.#edits - offset)) {
      if (wanted) this.#ranges.set(range, true)
      else this.#ranges.delete(range)
      this.#edits++
    }
    this.#takenBytes = Math.max(this.#takenBytes, Math.min(takenBytes, this.#sentBytes))
    this.renewedAt = this.#context.clock.now()
    this.#push(true, formerEdits)
    return true
  }

  close(): void {
    for (const { observer } of this.#followed) observer.close()
    this.#due.clear()
  }

  #push(all: boolean, formerEdits: number): void {
    const { limits, send } = this.#context
    const page = new Page(this.#wants, Math.min(this.#room, 4 * limits.pageBytes))
    const parts: Pushed[] = []
    const followed = all ? new Set([...this.#due, ...this.#followed]) : [...this.#due]
    for (const one of followed) if (all || !page.full) parts.push(this.#advance(one, page))
    this.#sentBytes += page.bytes
    if (this.#due.size > 0) this.#wake()
    const counts = { instance: this.#instance, formerEdits, edits: this.#edits, sentBytes: this.#sentBytes }
    const crowded = this.#room < limits.pushBytes / 2
    send(this.#node, { type: 'reply', id: this.id, reply: { type: 'subscribe', ...counts, crowded, parts } })
  }

  #advance(followed: Followed, page: Page): Pushed {
    const { part, observer, sent } = followed
    const { machine, quietUntil } = observer
    const { version } = machine
    const recent = machine.history.recent(quietUntil.version)
    let pushed: Pushed
    if (recent && sent.version >= machine.summary.historyFrom) {
      pushed = { from: sent, ...page.pick(part, quietUntil, recent, version) }
    } else {
      rare('a subscription passes over changes')
      pushed = { from: { version, seen: 0 }, part, effects: [], position: { version, seen: 0 } }
    }
    followed.sent = pushed.position
    observer.news = pushed.position.version < version ? pushed.position : undefined
    this.#due.delete(followed)
    if (observer.news) this.#due.add(followed)
    return pushed
  }
}
