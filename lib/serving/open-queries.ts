import { rare } from '../base/rare.ts'
import { type Reply, UNABLE } from '../protocol/queries.ts'
import { requestOf } from '../routing/requests.ts'
import type { Uses } from './context.ts'

type Context = Uses<'clock' | 'timeouts' | 'relay'>

/** A query that is being worked on. The work looks at this between its steps. */
export interface OpenQuery {
  /** Its asker no longer waits for a reply. */
  readonly cancelled: boolean
}

interface Known {
  cancelled: boolean
  from: number
  /** Of the message that began the work, which the reply bears; and of the latest that has asked for it. */
  firstId: number
  id: number
  /** Or when its reply was last seen on the link. */
  answeredAt: number | undefined
}

/** The queries that a host is working on or has just answered, so that it works on each once and can stop. */
export class OpenQueries {
  readonly #context: Context
  readonly #known = new Map<string, Known>()

  constructor(context: Context) {
    this.#context = context
  }

  /** Runs `work`, unless the message is a repeat. Resolves to its reply if that should be sent. */
  async answer(from: number, id: number, work: (query: OpenQuery) => Promise<Reply>): Promise<Reply | undefined> {
    const name = nameOf(from, id)
    const earlier = this.#known.get(name)
    // The reply may have crossed it. But the asker takes a new id if the way has changed, which may have lost the reply.
    if (earlier && (earlier.answeredAt === undefined || earlier.id === id)) {
      rare('a query is repeated while it is worked on, or just after')
      earlier.id = id
      return undefined
    }
    const known: Known = { cancelled: false, from, firstId: id, id, answeredAt: undefined }
    this.#known.set(name, known)
    const reply = await work(known)
    known.answeredAt = this.#context.clock.now()
    return known.cancelled ? undefined : reply
  }

  cancel(from: number, id: number): void {
    const known = this.#known.get(nameOf(from, id))
    if (!known || known.answeredAt !== undefined) return
    rare('a query is cancelled while it is worked on')
    known.cancelled = true
  }

  /** A repeat that comes well after the reply has left shows that this was lost. */
  tick(): void {
    const { clock, timeouts, relay } = this.#context
    for (const [name, known] of this.#known) {
      if (known.answeredAt === undefined) continue
      if (relay.carries(known.from, { type: 'reply', id: known.firstId, reply: UNABLE })) known.answeredAt = clock.now()
      else if (clock.now() - known.answeredAt > timeouts.crossingRepeat) this.#known.delete(name)
    }
  }
}

function nameOf(from: number, id: number): string {
  return `${from} ${requestOf(id)}`
}
