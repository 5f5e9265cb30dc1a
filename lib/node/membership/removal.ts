import { codeOf, RingError } from '../../base/errors.ts'
import type { Mesh } from '../../cluster/mesh.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Router } from '../../routing/router.ts'

/**
 * Asks a member to begin a removal, and waits until the map has forgotten the one removed.
 * `removed` tells whether this node has itself been.
 */
export async function removeMember(mesh: Mesh, router: Router, id: string, call: Call, removed: () => boolean) {
  const { waits, querier } = router
  await router.identity(call)
  const member = () => mesh.map?.members.find((candidate) => candidate.id === id)
  // A client asks over a link of its own, since only there can a member tell what it is allowed.
  const adviser = () => (mesh.self > 0 ? mesh.self : mesh.views.links[0])
  const gone = () => (no === mesh.self ? removed() : false) || !mesh.map?.members.some((other) => other.no === no)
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
    if (no === mesh.self && removed()) return
    if (codeOf(error) !== 'RING_TIMEOUT') throw error
    const away = mesh.map?.members.find(
      (other) => other.no !== no && other.state === 'active' && !mesh.reaches(other.no),
    )
    const hint = away ? `${JSON.stringify(away.id)} is down, and the move may need it back.` : 'See cluster.status().'
    const message = `The data of ${JSON.stringify(id)} is still being moved, and that goes on. ${hint}`
    throw new RingError('RING_TIMEOUT', message, { cause: error })
  })
}
