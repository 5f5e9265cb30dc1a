import { isDeepStrictEqual } from 'node:util'
import { decidedBy } from '../lib.js'
import { show } from '../trace.js'
import { Violation } from '../world.js'

const nameOf = (part, { caller, sequence }) => `${part} ${caller} ${sequence}`
const stepsOf = ({ writes, operations = [] }) => [...writes, ...operations]

/**
 * Promise 4, for every change that any handle makes, judged as each entry is applied and each call ends. A change takes
 * effect once at most, in all of its parts or none, and never if its caller is told anything but "applied" or "unknown".
 */
export class Outcomes {
  #world
  /** By each of its writes, and by the name of each request that has carried it. */
  #changeOfWrite = new WeakMap()
  #changesOfRequest = new Map()
  /** By part and index. */
  #results = []
  /** By request: 'yes', 'no', 'committed' or 'aborted'. */
  #votes = new Map()
  /** How each transaction, named by its caller and its parties, has ended in the first part that logged an end. */
  #endings = new Map()
  #transactionOfRequest = new Map()

  constructor(world) {
    this.#world = world
  }

  /** Follows the changes that go through a handle's router. */
  watch(id, router) {
    const { writer } = router
    const [write, submit] = [router.write.bind(router), writer.submit.bind(writer)]
    router.write = (original, ...rest) => {
      // Steps are told apart by identity, and two changes may have one operation in common.
      const given = { ...original, operations: original.operations?.map((operation) => ({ ...operation })) }
      const change = { by: id, writes: stepsOf(given), told: undefined, effects: new Map() }
      for (const one of change.writes) this.#changeOfWrite.set(one, change)
      const ended = write(given, ...rest)
      ended.then(
        ({ applied }) => this.#told(change, applied ? undefined : 'a conflict'),
        ({ code }) => this.#told(change, code === 'RING_OUTCOME_UNKNOWN' ? undefined : code),
      )
      return ended
    }
    writer.submit = (submission) => {
      const { part, command } = submission
      const changes = command.writes && stepsOf(command).flatMap((step) => this.#changeOfWrite.get(step) ?? [])
      if (changes) this.#changesOfRequest.set(nameOf(part, command), new Set(changes))
      return submit(submission)
    }
  }

  applied(id, part, index, { command }, result) {
    if (!result) return
    this.#results[part] ??= []
    const first = this.#results[part][index]
    if (first) {
      if (first === result || isDeepStrictEqual(first, result)) return
      return this.#fail(
        `${id} gets ${show(result)} for entry ${index} of part ${part}, and another replica ${show(first)}`,
      )
    }
    this.#results[part][index] = result
    const name = nameOf(part, command)
    const vote = this.#votes.get(name)
    const done = result.status === 'done'
    if (command.type === 'write' && done) this.#tookEffect(name, part, result.version)
    else if (command.type === 'resolve' && !done && !vote) this.#votes.set(name, 'no')
    else if (command.type === 'prepare' && done) {
      if (vote === 'no') this.#fail(`Part ${part} says "yes" to a prepare after it has answered "no" for it`)
      if (!vote) this.#votes.set(name, 'yes')
      this.#transactionOfRequest.set(name, `${command.caller} ${command.parties.toString('hex')}`)
    }
    for (const ended of decidedBy(command).map((request) => nameOf(part, request))) {
      if (this.#votes.get(ended) === 'yes') this.#decided(ended, part, index, command.commit)
    }
  }

  #decided(name, part, index, commit) {
    const ending = commit ? 'committed' : 'aborted'
    const transaction = this.#transactionOfRequest.get(name)
    const elsewhere = this.#endings.get(transaction) ?? ending
    if (elsewhere !== ending) this.#fail(`A transaction is ${ending} in part ${part}, and ${elsewhere} in another`)
    this.#endings.set(transaction, ending)
    this.#votes.set(name, ending)
    if (commit) this.#tookEffect(name, part, index)
  }

  #tookEffect(name, part, at) {
    for (const change of this.#changesOfRequest.get(name) ?? []) {
      if ((change.effects.get(part) ?? at) !== at) this.#fail(`${describe(change)} is applied twice in part ${part}`)
      change.effects.set(part, at)
      this.#told(change, change.told)
    }
  }

  #told(change, refusal) {
    change.told = refusal
    if (refusal && change.effects.size > 0)
      this.#fail(`${describe(change)} is applied, and its caller is told ${refusal}`)
  }

  #fail(message) {
    this.#world.fail(new Violation(message))
  }
}

function describe({ by, writes }) {
  return `${by}'s write to ${writes.map(({ key }) => key.slice(1))}`
}
