import { Violation } from '../world.js'
import { ownersServe } from './slow-member.js'

/** For a death or a lag to be noticed, and for another source to take over. */
const ALLOWED_MS = 2000

/** Each fails a mirror, and returns what undoes that. */
const FAILURES = {
  dies(cluster, id) {
    cluster.powerCut(id)
    return () => cluster.start(id)
  },
  'has a disk that hangs'(cluster, id) {
    cluster.disk(id).stall()
    return () => cluster.disk(id).unstall()
  },
  'gets neither entries nor a copy'(cluster, id) {
    const bringsData = ({ type, entries, query }) => (type === 'append' ? entries.length > 0 : query?.type === 'chunk')
    return cluster.network.drop((message, _, to) => to === id && bringsData(message)).stop
  },
}

/**
 * With no other fault, the mirrors fail one after another, and then return. A client's watcher must see each write soon,
 * and so must one that goes on from a cursor. Before and afterwards no unit may feed the client. The mirrors must hold every part.
 */
export async function failingMirrors({ cluster, dice, world }) {
  const { members } = await cluster.healthy()
  const mirrors = members.flatMap(({ id, role }) => (role === 'mirror' ? [id] : []))
  const [writer, client] = [cluster.node('n1'), cluster.node('c')]
  const watcher = client.watch({ prefix: 'fed/' })
  const seen = []
  let start
  const reading = (async () => {
    for await (const { type, key, cursor } of watcher) {
      if (type === 'synced') start = cursor
      else if (type === 'put') seen.push(key)
    }
  })()
  let written = 0

  async function requireFeed() {
    const key = `fed/${written++}`
    await writer.put(key, '')
    await cluster.until(() => seen.includes(key), { within: ALLOWED_MS, what: `the client's watcher to see ${key}` })
    await writer.del(key)
  }

  async function requireHistory() {
    const resumed = client.watch({ prefix: 'fed/', from: start })
    const wanted = new Set(seen)
    const reading = (async () => {
      for await (const { key } of resumed) wanted.delete(key)
    })()
    await cluster.until(() => wanted.size === 0, { within: 2 * ALLOWED_MS, what: 'a watcher to read its history' })
    await Promise.all([resumed.close(), reading])
  }

  /** Opens a watcher and changes its entries. The function returned reads them, when their holder may have died. */
  async function openAmidChanges(prefix) {
    const put = (key, value) => ({ type: 'put', key: prefix + key, value })
    await writer.batch(['a', 'b', 'c'].map((key) => put(key, 'old')))
    const opened = client.watch({ prefix, initial: true })
    await client.del(`${prefix}z`)
    await writer.batch([put('a', 'new'), { type: 'del', key: `${prefix}b` }])
    return async ({ readsGoOn }) => {
      const events = []
      try {
        for await (const { type, key, value } of opened) {
          if (type === 'synced') break
          events.push(`${key.slice(prefix.length)},${value}`)
        }
      } catch (error) {
        if (/initial records are lost/.test(error.message)) return
        if (!readsGoOn && error.code === 'RING_TIMEOUT') return
        throw error
      }
      if (events.join(' ') !== 'a,old b,old c,old') throw new Violation(`A watcher is synced after ${events.join(' ')}`)
    }
  }

  async function requireIdleUnits() {
    await cluster.until(() => ownersServe(cluster), { every: 200, within: 60_000, what: 'every owner to serve' })
    await cluster.sleep(ALLOWED_MS)
    const { stop } = cluster.network.drop(({ query }, from, to) => {
      if (from !== 'c' || mirrors.includes(to) || !['subscribe', 'history'].includes(query?.type)) return
      world.fail(new Violation(`The client sent ${to} a ${query.type} query, though the mirrors are well`))
    })
    await requireFeed()
    await cluster.sleep(600)
    stop()
  }

  await cluster.until(() => start, { what: "the client's watcher to start" })
  await requireIdleUnits()
  const undo = []
  for (const id of dice.shuffle(mirrors)) {
    const failure = dice.pick(Object.keys(FAILURES))
    cluster.note(id, failure)
    world.trace.count(`mirrors that fail a watcher: ${failure}`)
    // A read of history has to wait for the rows of this write.
    await requireFeed()
    const requireOneState = failure === 'dies' ? await openAmidChanges(`initial/${id}/`) : undefined
    undo.push(FAILURES[failure](cluster, id))
    // Two mirrors have four of a part's seven votes, so without both there is no quorum for another snapshot.
    await requireOneState?.({ readsGoOn: undo.length === 1 })
    await requireHistory()
    for (let left = dice.int(1, 4); left > 0; left--) await requireFeed()
  }
  await Promise.all(undo.map((mend) => mend()))
  await requireFeed()
  await requireIdleUnits()
  await Promise.all([watcher.close(), reading])
  if (seen.length !== written) throw new Violation(`The client's watcher saw ${seen}`)
}
