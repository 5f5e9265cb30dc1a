// A linearizability checker: a depth-first search for an order of the operations, one key at a time.
//
// An operation is { key, input, output, start, end, outcome }, where `outcome` is
//   'ok'       it took effect once, between `start` and `end`, and gave `output`;
//   'failed'   it took no effect;
//   'unknown'  it took effect at most once, at any time after `start`.
// Equal times count as concurrent. See models.js for what a model is.
import { ILLEGAL } from './models.js'

const STEPS_PER_TURN = 10_000

/**
 * Returns `{ ok: true }`, or `{ ok: false, key, stuck, state }`: the longest order found cannot go on to `stuck`.
 * If a key takes more than `maxSteps`, the verdict is not ok and has `undecided` set.
 */
export function checkLinearizable(model, history, { maxSteps = Infinity } = {}) {
  const byKey = new Map()
  for (const op of history) {
    if (op.outcome === 'failed') continue
    if (!byKey.has(op.key)) byKey.set(op.key, [])
    byKey.get(op.key).push(op)
  }
  // Keys take turns, so that one which is hard to refute does not hide one which is easy.
  const searches = new Map([...byKey].map(([key, ops]) => [key, new Search(model, ops)]))
  for (let steps = STEPS_PER_TURN; searches.size > 0; steps += STEPS_PER_TURN) {
    for (const [key, search] of searches) {
      const verdict = search.advance(STEPS_PER_TURN)
      if (verdict === false) return { ok: false, key, ...search.furthest }
      if (verdict === true) searches.delete(key)
      else if (steps >= maxSteps) return { ok: false, undecided: true, key, ...search.furthest }
    }
  }
  return { ok: true }
}

/**
 * A point of the search is { state, next, skipped, used }. The completed operations before `next` are placed, except
 * for those in `skipped`. `used` has a bit for each open operation that is placed.
 */
class Search {
  #model
  #completed
  #open
  #stack
  /** By state, the completed operations that need it. */
  #needing = new Map()
  #seen = new Map()
  #depth = -1
  furthest

  constructor(model, ops) {
    const sorted = ops.toSorted((a, b) => a.start - b.start)
    const simple = (model.simplify?.(sorted) ?? sorted).map((op, at) => ({
      ...op,
      original: sorted[at],
      kind: JSON.stringify([op.input, op.output], (_, value) => (value === undefined ? '(none)' : value)),
    }))
    this.#model = model
    this.#completed = simple.filter((op) => op.outcome === 'ok')
    this.#open = openOperations(simple.filter((op) => op.outcome !== 'ok' && !model.isQuery(op)))
    this.#completed.forEach(({ needs }, index) => {
      if (needs !== undefined) this.#needing.set(needs, [...(this.#needing.get(needs) ?? []), index])
    })
    this.#stack = [{ state: model.initial, next: 0, skipped: [], used: 0n }]
  }

  /** The verdict, or `undefined` if it needs more steps. */
  advance(steps) {
    for (let step = 0; step < steps; step++) {
      const point = this.#stack.pop()
      if (!point) return false
      if (point.next === this.#completed.length && point.skipped.length === 0) return true
      if (this.#isNew(point)) this.#expand(point)
    }
    return undefined
  }

  /** Open operations are optional, so a point is no better than the same one with fewer of them used up. */
  #isNew({ state, next, skipped, used }) {
    const name = `${next}|${skipped}|${typeof state}|${state}`
    const earlier = this.#seen.get(name)
    if (earlier?.some((other) => (other & used) === other)) return false
    if (earlier) earlier.push(used)
    else this.#seen.set(name, [used])
    return true
  }

  #expand(point) {
    const { candidates, horizon } = this.#candidates(point)
    const depth = point.next - point.skipped.length
    if (depth > this.#depth) {
      this.#depth = depth
      this.furthest = { stuck: this.#completed[candidates[0]].original, state: point.state }
    }
    const moves = []
    const kinds = new Set()
    for (const index of candidates) {
      const op = this.#completed[index]
      // Of two operations that are alike, the first to end may as well go first.
      if (kinds.has(op.kind)) continue
      kinds.add(op.kind)
      const state = this.#model.step(point.state, op)
      if (state === ILLEGAL) continue
      // A query that fits now changes nothing, so there is no gain in placing it later.
      if (this.#model.isQuery(op)) return this.#stack.push(place(point, index, state))
      moves.push(place(point, index, state))
    }
    for (const move of [...this.#openMoves(point, horizon), ...moves.reverse()]) {
      if (!this.#strands(point.state, move)) this.#stack.push(move)
    }
  }

  /** The move leaves a state for good while some operation still needs it. */
  #strands(before, { state, next, skipped }) {
    return state !== before && this.#needing.get(before)?.some((index) => index >= next || skipped.includes(index))
  }

  /** The unplaced operations that no other one precedes, the first to end first. */
  #candidates({ next, skipped }) {
    const ops = this.#completed
    const candidates = [...skipped]
    let horizon = Math.min(...skipped.map((index) => ops[index].end))
    for (let index = next; index < ops.length && ops[index].start <= horizon; index++) {
      candidates.push(index)
      horizon = Math.min(horizon, ops[index].end)
    }
    return { candidates: candidates.sort((a, b) => ops[a].end - ops[b].end), horizon }
  }

  #openMoves(point, horizon) {
    const moves = []
    for (const { op, bit, twin } of this.#open) {
      if (op.start > horizon) break
      if (point.used & bit || (point.used & twin) !== twin) continue
      const state = this.#model.step(point.state, op)
      if (state === ILLEGAL || state === point.state) continue
      // If it wipes out the open operation just placed, it does as well without that one.
      if (point.before && this.#model.step(point.before.state, op) === state) continue
      moves.push({ state, next: point.next, skipped: point.skipped, used: point.used | bit, before: point })
    }
    return moves
  }
}

/**
 * Open operations that are alike are interchangeable, so each waits for its earlier twin.
 * One that needs a state that never comes back cannot apply twice, and so takes no bit.
 */
function openOperations(ops) {
  const latest = new Map()
  return ops.map((op, index) => {
    const entry = { op, bit: op.needs === undefined ? 1n << BigInt(index) : 0n, twin: latest.get(op.kind) ?? 0n }
    latest.set(op.kind, entry.bit)
    return entry
  })
}

function place(point, index, state) {
  const skipped = point.skipped.filter((other) => other !== index)
  for (let other = point.next; other < index; other++) skipped.push(other)
  return { state, next: Math.max(point.next, index + 1), skipped, used: point.used }
}
