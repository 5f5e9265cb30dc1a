import { describe } from '../caller.js'
import { show } from '../trace.js'
import { Violation } from '../world.js'
import { record } from './shared.js'

const TOPIC = 'topic'

/**
 * Publishers and subscribers agree on one order, which is that of real time, of each handle's calls and of the
 * transactions' commits. A subscriber sees a stretch of it with no gap and no repeat, from where it asked to begin.
 */
export function topics({ world, dice, load, plan }) {
  const maxMessages = dice.pick([undefined, undefined, 20])
  const publishes = []
  const subscriptions = []
  const offsets = []
  /** By number. */
  const order = new Map()
  let committed
  const fail = (...lines) => {
    throw new Violation(lines.join('\n'), TOPIC)
  }

  function note(offset, value) {
    const known = order.get(offset) ?? value
    if (known.id !== value.id) fail(`Message ${offset} is both ${show(known)} and ${show(value)}`)
    order.set(offset, value)
    offsets.push(offset)
  }

  function publish(caller, after) {
    const value = { id: publishes.length }
    return record(publishes, caller, { key: TOPIC, input: { f: 'publish', ...value, after } }, async (options) =>
      note(await caller.db.topic(TOPIC, { maxMessages }).publish(value, options), value),
    )
  }

  const burst = (caller) =>
    Promise.all(
      Array.from({ length: dice.int(2, 5) }, (_, at) => publish(caller, at > 0 ? publishes.length - 1 : undefined)),
    )

  function transact(caller) {
    const id = publishes.length
    const body = async (tx) => {
      const count = Number((await tx.get('topic/count')) ?? 0) + 1
      tx.put('topic/count', String(count))
      tx.publish(TOPIC, { id, count })
    }
    return record(publishes, caller, { key: TOPIC, input: { f: 'transact', id } }, (options) =>
      caller.db.transaction(body, options),
    )
  }

  async function read(caller, from, isLast) {
    const { db, process } = caller
    let subscription
    const op = await record(
      subscriptions,
      caller,
      { key: TOPIC, input: { f: 'subscribe', from }, calls: 2 },
      ({ timeout }) => {
        subscription = db.topic(TOPIC).subscribe({ from, timeout })
        return subscription.ready().then(
          () => subscription.offset,
          (error) => excuse(error, caller),
        )
      },
    )
    if (op.output === undefined) return
    if (typeof from === 'number' && op.output !== from) fail(`It begins elsewhere: ${describe(op)}`)
    if (!isLast) void process.sleep(dice.scale(10, 2000)).then(() => subscription.close())
    let last = from === 'earliest' && maxMessages ? undefined : op.output
    // After an import the first message skips. `finish` reads from there, and `check` misses whatever it passes over.
    if (plan.importing && last === 0) last = undefined
    try {
      for await (const { offset, value } of subscription) {
        if (offset !== (last ?? offset - 1) + 1) fail(`${offset} follows ${last}: ${describe(op)}`)
        last = offset
        note(offset, value)
        world.trace.count('messages delivered')
        if (isLast?.(value)) return
        if (!isLast && dice.chance(0.05)) await process.sleep(dice.scale(1, 500))
      }
    } catch (error) {
      excuse(error, caller)
    }
  }

  /** As a watcher does, a subscription ends with a lone store's full disk, and with its member's removal. */
  function excuse(error, { host }) {
    if (error.code === 'LEVEL_IO_ERROR' && host.medium.wasJustFull) return
    if (error.code === 'RING_CONFIG' && load.spared.has(host)) return
    if (!maxMessages || error.code !== 'RING_CURSOR_EXPIRED') throw error
  }

  const subscribe = (caller) =>
    read(caller, dice.pick([undefined, undefined, 'earliest', dice.pick([undefined, ...offsets.slice(-30)])]))

  async function finish(caller) {
    const { id } = (await publish(caller)).input
    await read(caller, 'earliest', (value) => value.id === id)
    committed = Number((await caller.db.get('topic/count')) ?? 0)
  }

  function check() {
    const messages = [...order].sort(([a], [b]) => a - b)
    const numbers = new Map(messages.map(([number, { id }]) => [id, number]))
    if (numbers.size !== messages.length) fail('A message is in the topic twice')
    const counts = messages.flatMap(([, { count }]) => count ?? [])
    if (counts.some((count, at) => count <= counts[at - 1]) || (!maxMessages && counts.length !== committed)) {
      fail(`${committed} transactions have committed, and their messages are ${counts}`)
    }
    for (const op of publishes) {
      const { id, after } = op.input
      const number = numbers.get(id)
      if (op.outcome === 'ok' && number === undefined && !maxMessages) fail(`It is lost: ${describe(op)}`)
      if (op.outcome === 'failed' && number !== undefined) fail(`It was refused, and published: ${describe(op)}`)
      const precedes = (one) => one.outcome === 'ok' && (one.end < op.start || one.input.id === after)
      const passed = publishes.find((one) => precedes(one) && numbers.get(one.input.id) > number)
      if (passed) fail('The second has overtaken the first:', describe(passed), describe(op))
      for (const one of subscriptions.filter(({ input, output }) => input.from === undefined && output !== undefined)) {
        const early = op.outcome === 'ok' && op.end < one.start && number > one.output
        if (early || (one.end < op.start && number <= one.output))
          fail('It begins elsewhere:', describe(one), describe(op))
      }
    }
  }

  return {
    step: (caller) => dice.pick([publish, publish, burst, transact, subscribe, subscribe])(caller),
    finish,
    check,
  }
}
