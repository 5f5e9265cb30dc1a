import { PROCESS_ENDED } from '../../docs/examples/demo/fleet.js'

export class Violation extends Error {
  constructor(message, evidence = []) {
    super([message, ...evidence.map((each) => JSON.stringify(each))].join('\n  '))
  }
}

const OUTCOMES = { RING_TIMEOUT: 'failed', RING_OUTCOME_UNKNOWN: 'unknown', [PROCESS_ENDED]: 'unknown' }

/** Runs an operation and adds it to `history` as the checkers want it, timed by this one process's clock. */
export async function record(history, node, op, task) {
  history.push(Object.assign(op, { node: node.id, start: performance.now() }))
  try {
    op.output = await task()
    op.outcome = 'ok'
  } catch (error) {
    op.outcome = OUTCOMES[error.code]
    op.error = error.message
    if (!op.outcome) throw new Violation(`No fault excuses this error: ${error.code}`, [op])
  }
  op.end = performance.now()
}
