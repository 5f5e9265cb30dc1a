// What a cluster is promised to survive.
import { dependsOnOneDisk } from './lib.js'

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

/** In a healthy cluster, this member can lose its disk and be rebuilt. */
export function survivesInjury(status, id) {
  const units = status.members.filter(({ role }) => role === 'unit').length
  if (units < 2 || status.alarms.some(({ kind }) => kind === 'single-disk')) return false
  return everyHalf(status, [id], ({ r, w, replicas }, left) => left >= Math.max(r, w) || w === votes(replicas))
}

/** The same at any moment, by the voter sets of all parts and the member's number. */
export function mayLoseDisk(sets, node) {
  return sets.every((set) => {
    const left = set.voters.filter((voter) => voter.node !== node)
    const total = votes(set.voters)
    if (dependsOnOneDisk(set) || !left.some(({ role }) => role === 'unit')) return false
    return votes(left) >= Math.max(set.w, total + 1 - set.w) || set.w === total
  })
}
