import { invariant } from '../base/errors.ts'
import { healedHomes, lineOf } from './healing.ts'
import type { ClusterMap, Member, Placement, Role, Seat, Settings } from './map.ts'
import { MIN_COPIES } from './shares.ts'

const MAP_SEATS = 5

/** Where the map wants each part now. The last entry is the part that holds the map itself. */
export function placeParts(map: ClusterMap): Placement[] {
  const mirrors = active(map, 'mirror').map(({ no, units }) => ({
    no,
    backs: new Set(map.members.filter(({ id }) => units.includes(id)).map((unit) => unit.no)),
  }))
  const allUp: ClusterMap = {
    ...map,
    members: map.members.map((member) => (member.state === 'closed' ? { ...member, state: 'active' } : member)),
  }

  const placements = healedHomes(map).map((home, part): Placement => {
    const line = lineOf(map, home)
    const lineAtHome = lineOf(allUp, map.homes[part] ?? home)
    const seats = line.map((node): Seat => ({ node, votes: 1, role: 'unit' }))
    for (const { no, backs } of mirrors) {
      // Healing takes no part and no vote from a mirror, and adds what its units now own or stand by for.
      const votes = Math.max(mirrorVotes(backs, lineAtHome), mirrorVotes(backs, line))
      if (votes > 0) seats.push({ node: no, votes, role: 'mirror' })
    }
    seats.push(...witnessesFor(map, line.length).map(seatOf))
    const total = seats.reduce((sum, { votes }) => sum + votes, 0)
    return { ...home, line, seats, w: writeQuorum(map.settings, total) }
  })
  return [...placements, placeMapPart(map)]
}

/** The oldest members of each role, so that a newcomer displaces none of its own kind. */
function placeMapPart(map: ClusterMap): Placement {
  const units = active(map, 'unit').slice(0, MAP_SEATS)
  const seats = [...units, ...witnessesFor(map, units.length), ...active(map, 'mirror')].slice(0, MAP_SEATS).map(seatOf)
  const line = units.map(({ no }) => no)
  const [owner] = line
  invariant(owner !== undefined, 'a map has an active unit')
  return { owner, half: 'DCL', line, seats, w: majority(seats.length) }
}

function active({ members }: ClusterMap, role: Role): Member[] {
  return members.filter((member) => member.role === role && member.state === 'active')
}

/** Song's `number`: one vote for backing the owner, and one for backing the standby. */
function mirrorVotes(backs: ReadonlySet<number>, line: readonly number[]): number {
  return line.slice(0, 2).filter((unit) => backs.has(unit)).length
}

function witnessesFor(map: ClusterMap, units: number): Member[] {
  return active(map, 'witness').slice(0, Math.max(0, MIN_COPIES - units))
}

function seatOf({ no, role }: Member): Seat {
  return { node: no, votes: 1, role }
}

function writeQuorum({ read, write }: Settings, total: number): number {
  if (write > 0) return Math.min(write, total)
  if (read > 0) return total + 1 - Math.min(read, total)
  return majority(total)
}

function majority(total: number): number {
  return Math.floor(total / 2) + 1
}
