// Faults that strike just as a certain kind of message is sent, since chance alone seldom hits those moments.
import { partition, stop } from './faults.js'

const MOST_STRIKES = 12

const typed = (type) => (message) => message.type === type
const asking = (type) => (message) => message.query?.type === type
const writing = (type) => (message) => message.command?.type === type
const carrying = (test) => (message) =>
  message.type === 'append' && message.entries.some(({ command }) => test(command))
const byName = (names, make) => Object.fromEntries(names.map((name) => [name, make(name)]))

/** In groups, by what is going on. */
export const MOMENTS = {
  takeover: {
    ...byName(['stand', 'promise', 'fetched', 'handover', 'accepted', 'vouch'], typed),
    "a master's first entry": carrying(({ type }) => type === 'empty'),
    'a write in the log': carrying(({ type }) => type === 'write'),
  },
  move: {
    ...byName(['dismiss', 'map', 'welcome', 'hello', 'append'], typed),
    'a joint set': carrying(({ sets }) => sets?.length === 2),
    'a final set': carrying(({ sets }) => sets?.length === 1),
  },
  copy: byName(['offer', 'chunk', 'install'], asking),
  transaction: {
    ...byName(['prepare', 'decide', 'resolve', 'forget'], writing),
    written: typed('written'),
    'a prepare in the log': carrying(({ type }) => type === 'prepare'),
    'a shared write': ({ command }) => command?.shared === true,
    'a shared prepare': ({ manner }) => manner === 'shared',
    'a shared commit': ({ command }) => command?.others !== undefined,
    'an outcome in the log': carrying(({ type }) => type === 'decide'),
  },
  read: {
    ...byName(['ask', 'answer', 'append'], typed),
    ...byName(['pause', 'pin', 'confirm'], asking),
    'a shared vote': asking('versions'),
    'an expiry in the log': carrying(({ type }) => type === 'expire'),
  },
  watch: {
    ...byName(['subscribe', 'history', 'changes'], asking),
    'a push': ({ reply }) => reply?.type === 'subscribe',
    'a push with effects': ({ reply }) => reply?.type === 'subscribe' && reply.parts.some((one) => one.effects.length),
    'a page of history': ({ reply }) => reply?.type === 'history',
  },
}

const TESTS = Object.assign({}, ...Object.values(MOMENTS))
const unwrap = (message) => (message.type === 'relay' ? message.message : message)

/** Each is given the storm, the host to strike, and a test for the messages of the aim's kind that concern that host. */
export const EFFECTS = {
  kill: (storm, host) => stop(storm, [host], 'crash'),
  powerCut: (storm, host) => stop(storm, [host], storm.tearing ? 'powerCut' : 'crash'),
  isolate: (storm, host) => partition(storm, [host.id], storm.ids(), false),

  async pause(storm, { id, process }) {
    if (process.paused) return
    storm.cluster.pause(id)
    await storm.while()
    if (!process.dead) storm.cluster.resume(id)
  },

  lose: (storm, host, matches) => withhold(storm, host, matches, 'stop'),
  delay: (storm, host, matches) => withhold(storm, host, matches, 'deliver'),
}

async function withhold(storm, host, matches, end) {
  const filter = storm.cluster.network.drop(matches)
  await storm.while([300, 600])
  storm.cluster.note(host.id, `gets through again${end === 'deliver' ? `, with ${filter.caught.length} late` : ''}`)
  filter[end]()
}

/**
 * Strikes the `victim` of a message of the `moment`'s kind, by `chance`, until the returned function is called.
 * The victim is the message's sender or receiver, or a bystander. If the aim is `unheard`, the message is lost.
 */
export function aim(storm, { moment, effect, victim, chance, unheard }) {
  const { cluster, dice } = storm
  const isMoment = (message) => TESTS[moment](unwrap(message))
  const struck = new Set()
  const silenced = new Set()
  let strikes = 0
  const { stop } = cluster.network.drop((message, from, to) => {
    if (silenced.has(from)) return true
    if (strikes >= MOST_STRIKES || !isMoment(message) || !dice.chance(chance)) return false
    const id = { sender: from, receiver: to }[victim] ?? storm.ids().find((other) => other !== from && other !== to)
    const host = storm.alive().find((candidate) => candidate.id === id)
    if (!host || struck.has(host)) return false
    strikes++
    struck.add(host)
    cluster.note(id, `is struck (${effect}) as the ${victim} of ${moment}${unheard ? ', unheard' : ''}`)
    cluster.world.trace.count(`aimed at ${moment}`)
    const matches = (other, sender, receiver) => (victim === 'sender' ? sender : receiver) === id && isMoment(other)
    const strike = async () => {
      if (effect !== 'lose' && effect !== 'delay') {
        if (unheard) silenced.add(from)
        // Long enough, at times, for what the sender has just logged to reach its disk.
        await cluster.sleep(dice.pick([0, dice.scale(0.5, 20)]))
        silenced.delete(from)
      }
      if (host.state !== 'down' && cluster.host(id) === host) await EFFECTS[effect](storm, host, matches)
      struck.delete(host)
    }
    storm.track(strike())
    return unheard
  })
  return stop
}

/** Loses every message of the `moment`'s kind, or those `to` one host, until the returned function is called. */
export function blockAll({ cluster }, { moment, to }) {
  return cluster.network.drop(
    (message, _from, receiver) => (to ?? receiver) === receiver && TESTS[moment](unwrap(message)),
  ).stop
}

/** Draws an aim at one of these groups of moments. */
export function drawAim(dice, groups) {
  return {
    moment: dice.pick(Object.keys(MOMENTS[dice.pick(groups)])),
    effect: dice.pick(Object.keys(EFFECTS)),
    victim: dice.pick(['sender', 'sender', 'receiver', 'receiver', 'bystander']),
    chance: dice.pick([0.1, 0.5, 1]),
    unheard: dice.chance(0.5),
  }
}
