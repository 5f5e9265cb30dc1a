// Sequential models for the linearizability checker. A model has
//   initial           its first state; states are primitives;
//   step(state, op)   the next state, or ILLEGAL. An operation whose outcome is unknown has no output to compare;
//   isQuery(op)       true only if the operation changes no state in which it is legal.

export const ILLEGAL = Symbol('illegal')

/**
 * Inputs: { f: 'get' }, { f: 'put', value } and { f: 'cas', expected, value }, whose output says whether it applied.
 * `undefined` stands for absent, so a delete is a put of it.
 */
export const register = {
  initial: undefined,
  isQuery: ({ input, output }) => input.f === 'get' || (input.f === 'cas' && output === false),
  step(state, { input, output }) {
    if (input.f === 'get') return output === state ? state : ILLEGAL
    if (input.f === 'put') return input.value
    if (output === false) return state === input.expected ? ILLEGAL : state
    return state === input.expected ? input.value : ILLEGAL
  },
}

/** Inputs: { f: 'get' } and { f: 'add', amount }, whose output is the new count. */
export const counter = {
  initial: 0,
  isQuery: ({ input }) => input.f === 'get',
  step(state, { input, output, outcome }) {
    const next = input.f === 'get' ? state : state + input.amount
    return outcome !== 'ok' || output === next ? next : ILLEGAL
  },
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
}
