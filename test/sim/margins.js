// What a healthy cluster is promised to survive, read from its status.

const votes = (replicas) => replicas.reduce((sum, replica) => sum + replica.votes, 0)

function everyHalf(status, ids, test) {
  const units = status.members.filter(({ id, role }) => role === 'unit' && !ids.includes(id)).map(({ id }) => id)
  return status.halves.every((half) => {
    const left = half.replicas.filter(({ id }) => !ids.includes(id))
    return half.parts.length === 0 || (left.some(({ id }) => units.includes(id)) && test(half, votes(left)))
  })
}

/** Every part, and the map's, keeps both quorums and a unit without these members. */
export function servesWithout(status, ids) {
  const units = status.members.filter(({ role }) => role === 'unit').length
  const mapHolds = ids.length === 1 ? status.members.length >= 3 && units >= 2 : ids.length === 2 && units >= 5
  return mapHolds && everyHalf(status, ids, ({ r, w }, left) => left >= Math.max(r, w))
}

/** This member can lose its disk, and be rebuilt. */
export function survivesInjury(status, id) {
  const units = status.members.filter(({ role }) => role === 'unit').length
  if (units < 2 || status.alarms.some(({ kind }) => kind === 'single-disk')) return false
  return everyHalf(status, [id], ({ r, w, replicas }, left) => left >= Math.max(r, w) || w === votes(replicas))
}
