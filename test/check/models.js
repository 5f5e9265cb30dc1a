// Sequential models for the linearizability checker. A model has
//   initial           its first state; states are primitives;
//   step(state, op)   the next state, or ILLEGAL. An operation whose outcome is unknown has no output to compare;
//   isQuery(op)       true only if the operation changes no state in which it is legal;
//   simplify(ops)     optional: one key's operations, rewritten to have the same verdict and a shorter search. One may
//                     be given `needs`: the only state in which it is legal, if that state never comes back once left.

export const ILLEGAL = Symbol('illegal')
const UNREAD = '(a value that nobody reads)'

/**
 * Inputs: { f: 'get' }, { f: 'put', value } and { f: 'cas', expected, value }, whose output says whether it applied.
 * `undefined` stands for absent, so a delete is a put of it.
 */
export const register = {
  initial: undefined,
  isQuery: ({ input, output }) => input.f === 'get' || (input.f === 'cas' && output === false),
  simplify,
  step(state, { input, output }) {
    if (input.f === 'get') return output === state ? state : ILLEGAL
    if (input.f === 'put') return input.value
    if (output === false) return state === input.expected ? ILLEGAL : state
    return state === input.expected ? input.value : ILLEGAL
  },
}

/** Values that nobody looks for are all alike, and one that is written once never comes back. */
function simplify(ops) {
  const sought = ({ input, output }) => (input.f === 'get' ? output : input.expected)
  const wanted = new Set(ops.filter(({ input }) => input.f !== 'put').map(sought))
  const writers = new Map([[undefined, 2]])
  for (const { input } of ops) if (input.f !== 'get') writers.set(input.value, (writers.get(input.value) ?? 0) + 1)
  return ops.map((op) => {
    const { f, value } = op.input
    if (f === 'put') return { ...op, input: { f, value: wanted.has(value) ? value : UNREAD } }
    const bound = (f === 'get' || op.output !== false) && writers.get(sought(op)) === 1
    return bound ? { ...op, needs: sought(op) } : op
  })
}

/** Inputs: { f: 'get' } and { f: 'add', amount }, whose output is the new count. */
export const counter = {
  initial: 0,
  isQuery: ({ input }) => input.f === 'get',
  simplify: simplifyCounts,
  step(state, { input, output, outcome, needed }) {
    const next = input.f === 'get' ? state : state + input.amount
    if (outcome === 'ok' && output !== next) return ILLEGAL
    return needed?.some((count) => state < count && count < next) ? ILLEGAL : next
  },
}

/** A count that only grows never comes back, so an addition must not pass over one that some operation needs. */
function simplifyCounts(ops) {
  if (ops.some(({ input }) => input.amount <= 0)) return ops
  const bound = ops.map((op) => (op.outcome === 'ok' ? { ...op, needs: op.output - (op.input.amount ?? 0) } : op))
  const needed = [...new Set(bound.flatMap(({ needs }) => needs ?? []))]
  return bound.map((op) => (op.input.f === 'add' ? { ...op, needed } : op))
}

/** Inputs: { f: 'get' }, { f: 'put', value } and { f: 'append', value }. */
export const text = {
  initial: '',
  isQuery: ({ input }) => input.f === 'get',
  step(state, { input, output }) {
    if (input.f === 'get') return output === state ? state : ILLEGAL
    return input.f === 'put' ? input.value : state + input.value
  },
}

/** Inputs: { f: 'lock' }, whose output is a token, and { f: 'write', token }, which only the newest token may do. */
export const fence = {
  initial: 0,
  isQuery: ({ input }) => input.f === 'write',
  step(state, { input, output }) {
    if (input.f === 'write') return input.token === state ? state : ILLEGAL
    return output > state ? output : ILLEGAL
  },
  /** Tokens only grow, so each grant has to follow the one with the next lower token. */
  simplify(ops) {
    const isGrant = ({ input, outcome }) => input.f === 'lock' && outcome === 'ok'
    const tokens = ops.filter(isGrant).map(({ output }) => output)
    const before = (token) => Math.max(0, ...tokens.filter((other) => other < token))
    return ops.map((op) => (isGrant(op) ? { ...op, needs: before(op.output) } : op))
  },
}
