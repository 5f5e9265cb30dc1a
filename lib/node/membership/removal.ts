import { codeOf, RingError } from '../../base/errors.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Uses } from '../endpoint.ts'

type Context = Uses<'waits' | 'roster' | 'detector' | 'querier'>

/**
 * Asks a member to begin a removal, and waits until the map has forgotten the one removed.
 * `removed` tells whether this node has itself been.
 */
export async function removeMember(context: Context, id: string, call: Call, removed: () => boolean) {
  const { waits, roster, detector, querier } = context
  await waits.until(() => roster.map !== undefined, call)
  const member = () => roster.members.find((candidate) => candidate.id === id)
  // A client asks over a link of its own, since only there can a member tell what it is allowed.
  const adviser = () => (roster.self > 0 ? roster.self : detector.views.links[0])
  const gone = () => (no === roster.self ? removed() : false) || !roster.member(no ?? 0)
  let no = member()?.no
  for (;;) {
    await waits.until(() => adviser() !== undefined, call)
    const reply = await querier.ask(adviser() ?? 0, { type: 'remove', id }, call)
    no ??= member()?.no
    if (reply?.refusal && no !== undefined && gone()) return
    if (reply?.refusal) throw new RingError(reply.forbidden ? 'RING_AUTH' : 'RING_CONFIG', reply.refusal)
    if (reply) break
    await waits.pause(0, call)
  }
  await waits.until(gone, call).catch((error) => {
    if (no === roster.self && removed()) return
    if (codeOf(error) !== 'RING_TIMEOUT') throw error
    const away = roster.members.find(
      (other) => other.no !== no && other.state === 'active' && !detector.reaches(other.no),
    )
    const hint = away ? `${JSON.stringify(away.id)} is down, and the move may need it back.` : 'See cluster.status().'
    const message = `The data of ${JSON.stringify(id)} is still being moved, and that goes on. ${hint}`
    throw new RingError('RING_TIMEOUT', message, { cause: error })
  })
}
