import type { ClusterMap } from '../placement/map.ts'
import { OLDEST_PROTOCOL, PROTOCOL } from '../protocol/messages.ts'
import type { Privilege } from '../transport/secure-transport.ts'
import type { Greeting, Refusal } from './connections.ts'

export function refusal(reason: Refusal['reason'], message: string): Refusal {
  return { type: 'refusal', reason, message }
}

/** Why two ends must not talk, if they must not. `twin`: another process is live under the greeter's number. */
export function vet(
  own: Greeting,
  other: Greeting,
  privilege: Privilege,
  map: ClusterMap | undefined,
  twin: boolean,
): Refusal | undefined {
  const name = ({ no, id }: Greeting) => (no < 0 ? 'a client' : JSON.stringify(id.slice(0, 256)))
  if (other.oldestProtocol > PROTOCOL || other.protocol < OLDEST_PROTOCOL) {
    const versions = `${name(own)} speaks protocol ${PROTOCOL} and ${name(other)} protocol ${other.protocol}`
    return refusal('protocol', `${versions}. Upgrade the older of the two.`)
  }
  if (other.no >= 0 && privilege !== 'member') {
    return refusal('privilege', `${name(other)} has a client's credentials, which cannot make it a member.`)
  }
  if (own.cluster !== '' && other.cluster !== '' && own.cluster !== other.cluster) {
    if (other.no === 1 && own.no > 1 && map?.members.some(({ no, id }) => no === 1 && id === other.id)) {
      // No other cause gives a member this reason, so a founder that is still alone can tell that it has to stop.
      return refusal(
        'config',
        `${name(other)} has founded a second cluster, though ${name(own)} knows it as a member of an earlier one. ` +
          'Stop it, and start it on an empty directory with `join` in place of `members`.',
      )
    }
    const pair = `${name(own)} and ${name(other)} belong to different clusters`
    return refusal(
      'foreign',
      `${pair}. Check the addresses, or start the stray one on an empty directory with \`join\`.`,
    )
  }
  if (map && other.no > 0 && other.no < map.nextNo && !map.members.some(({ no }) => no === other.no)) {
    return refusal(
      'removed',
      `${name(other)} was removed. To add it again, start it on an empty directory with \`join\`.`,
    )
  }
  if (twin || (other.no > 0 && other.no === own.no)) {
    return refusal('twin', `Another process is running as ${name(other)}. Give each process an \`id\` of its own.`)
  }
  return undefined
}
