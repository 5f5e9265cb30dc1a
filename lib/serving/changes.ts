import { type Effect, inRange, type Position, type Range } from '../base/data.ts'
import { rare } from '../base/rare.ts'
import { type QueryOf, type Reply, UNABLE } from '../protocol/queries.ts'
import type { PartChanges } from '../routing/data-plane.ts'
import type { StateMachine } from '../state/state-machine.ts'
import type { Uses } from './context.ts'

type Context = Uses<'random' | 'timeouts' | 'limits' | 'waits' | 'rows' | 'parts'>

interface Followed {
  part: number
  position: Position
  machine: StateMachine
}

const EXPIRED: Reply = { type: 'changes', expired: true, parts: [] }

/** Answers a watcher's long poll: as soon as its range has changed, or after a while with its positions moved on. */
export async function pollChanges(context: Context, { range, from }: QueryOf<'changes'>): Promise<Reply> {
  const { parts, waits, timeouts } = context
  const followed = from.flatMap(({ part, position }): Followed[] => {
    const machine = parts.get(part)?.machine
    return machine?.holdsRecords ? [{ part, position, machine }] : []
  })
  if (followed.length < from.length) return UNABLE

  const hasNews = ({ machine, position }: Followed) =>
    machine.version > position.version &&
    (machine.history.recent(position.version)?.some((effect) => wanted(effect, position, range)) ?? true)
  if (!followed.some(hasNews)) {
    let news = false
    const observer = (key: string) => {
      news ||= inRange(range, key)
    }
    for (const { machine } of followed) machine.observers.add(observer)
    await waits.atMost(timeouts.watchPoll, () => news)
    for (const { machine } of followed) machine.observers.delete(observer)
  }
  const moved = followed.filter(({ machine, position }) => machine.version > position.version)
  // The reply has a size limit, so the parts take turns at being first.
  const first = Math.floor(context.random() * moved.length)
  return read(context, [...moved.slice(first), ...moved.slice(0, first)], range)
}

async function read({ rows, limits, parts }: Context, followed: Followed[], range: Range): Promise<Reply> {
  const isGone = ({ machine, position }: Followed) => position.version < machine.summary.historyFrom
  if (followed.some(isGone)) return EXPIRED
  const answer = new Answer(range, 4 * limits.pageBytes)
  const older = followed.filter((one) => {
    const recent = one.machine.history.recent(one.position.version)
    if (recent) answer.add(one, recent, one.machine.version)
    return !recent
  })
  if (older.length === 0) return answer.reply()

  let versions: number[] = []
  let problem: Reply | undefined
  const snapshot = await rows.snapshot(() => {
    versions = older.map(({ machine }) => machine.version)
    if (older.some(isGone)) problem = EXPIRED
    if (older.some(({ part, machine }) => parts.get(part)?.machine !== machine)) problem = UNABLE
  })
  try {
    if (problem) return problem
    for (const [at, one] of older.entries()) {
      if (answer.full) break
      const effects = await one.machine.history.stored(snapshot, one.position.version, limits.pageBytes / 4)
      answer.add(one, effects, effects.at(-1)?.version ?? versions[at] ?? 0)
    }
    return answer.reply()
  } finally {
    snapshot.close()
  }
}

function wanted({ key, version, ordinal }: Effect, position: Position, range: Range): boolean {
  return inRange(range, key) && (version > position.version + 1 || ordinal >= position.seen)
}

/** A reply of bounded size. */
class Answer {
  readonly #range: Range
  readonly #parts: PartChanges[] = []
  #room: number

  constructor(range: Range, maxBytes: number) {
    this.#range = range
    this.#room = maxBytes
  }

  get full(): boolean {
    return this.#room <= 0
  }

  /** `effects` are all that the part has had after the position, up to `version`. */
  add({ part, position }: Followed, effects: Effect[], version: number): void {
    const changes: PartChanges = { part, effects: [], position: { version, seen: 0 } }
    for (const effect of effects) {
      if (!wanted(effect, position, this.#range)) continue
      if (this.full) {
        rare("a watcher's page ends inside a part's effects")
        changes.position = { version: effect.version - 1, seen: effect.ordinal }
        break
      }
      changes.effects.push(effect)
      this.#room -= 32 + effect.key.length + (effect.value?.length ?? 0)
    }
    this.#parts.push(changes)
  }

  reply(): Reply {
    return { type: 'changes', expired: false, parts: this.#parts }
  }
}
