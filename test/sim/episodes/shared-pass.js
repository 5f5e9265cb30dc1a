import { storm } from '../storm.js'

/** The mirrors miss more than the logs keep, and return at one moment, into a storm. One of them may stay deaf to its chunks. */
export async function sharedPass(run) {
  const { cluster, dice, load } = run
  const { members } = await cluster.healthy()
  const mirrors = members.flatMap(({ id, role }) => (role === 'mirror' ? [id] : []))
  const lag = cluster.network.drop(({ type }, _, to) => type === 'append' && mirrors.includes(to))
  cluster.note(mirrors.join(), 'gets no entries')
  load.burst()
  await cluster.sleep(dice.between(1000, 2000))
  const [stuck, from] = [dice.chance(0.7) && dice.pick(mirrors), dice.int(1, 8)]
  const chunks = cluster.network.drop(
    ({ query }, _, to) => to === stuck && query?.type === 'chunk' && query.sequence >= from,
  )
  cluster.note(mirrors.join(), `gets entries again${stuck ? `, but ${stuck} no chunks from number ${from} on` : ''}`)
  lag.stop()
  await Promise.all([storm(run), cluster.sleep(dice.between(1500, 4500)).then(chunks[dice.pick(['stop', 'deliver'])])])
}
