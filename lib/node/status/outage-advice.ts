// What to do about parts that have stopped. This node cannot tell a dead member from one that it is cut off from.
import { needsEveryVote } from '../../quorum/votes.ts'
import type { Uses } from '../endpoint.ts'
import { absentFrom, hasQuorumsWith } from './availability.ts'

type Context = Uses<'roster' | 'detector' | 'routes' | 'connections'>

const LAST_RESORT =
  'The last resort is `ring-level force-recover`, with every member and client stopped. It can lose acknowledged writes.'

export function outageAdvice(context: Context, stopped: number[]): string {
  const { roster, detector } = context
  const lacking = stopped.filter((part) => !hasQuorumsWith(context, part, []))
  if (lacking.length === 0) {
    return "Enough members are up, but none has taken over. Check the links between them, and the members' logs."
  }
  const absent = [...new Set(lacking.flatMap((part) => absentFrom(context, part)))].sort((a, b) => a - b)
  const down = absent.filter((node) => !detector.reaches(node))
  const diskless = absent.filter((node) => detector.reaches(node) && detector.diskOf(node) !== 'working')
  const mending =
    `The disk of ${listOf(context, diskless, 'and')} is not in use, which is normal while a member starts. ` +
    'If it stays so, mend it as the alarm on that member says.'
  if (down.length > 0) return [startAdvice(context, lacking, down), ...(diskless.length > 0 ? [mending] : [])].join(' ')
  if (diskless.length > 0) return mending

  const cause = `Too few copies are left, since ${listOf(context, absent, 'and')} started without their data.`
  // One that is away may know of a later replica set.
  const away = roster.members.flatMap(({ no }) => (detector.reaches(no) ? [] : no))
  return `${cause} ${away.length > 0 ? `Start ${listOf(context, away, 'and')}, which may have a copy.` : LAST_RESORT}`
}

function startAdvice(context: Context, parts: number[], down: number[]): string {
  const { roster, routes, connections } = context
  const failures = down.map((node) => connections.failureAt(roster.member(node)?.address ?? ''))
  const refusal = failures.find((failure) => failure?.refused)
  if (refusal) return `A member that is needed is running, and refuses the link. ${refusal.message}`

  const sufficient = down.filter((node) => parts.every((part) => hasQuorumsWith(context, part, [node])))
  const names = sufficient.length > 0 ? listOf(context, sufficient, 'or') : listOf(context, down, 'and')
  const start = `Start ${names}. If ${down.length === 1 ? 'it is' : 'they are'} running, check the network.`
  const isSwappable = parts.every((part) => {
    const { sets } = routes.of(part).replicaSet
    return sets.length > 0 && sets.every(needsEveryVote)
  })
  if (isSwappable) return `${start} If a disk is lost, start that member on an empty directory.`
  return `${start} If the disks are lost for good, read "A lost majority" in the manual before you change anything.`
}

function listOf({ roster }: Uses<'roster'>, nodes: number[], word: 'and' | 'or'): string {
  const names = nodes.map((node) => JSON.stringify(roster.nameOf(node)))
  return names.length < 2 ? names.join('') : `${names.slice(0, -1).join(', ')} ${word} ${names.at(-1)}`
}
