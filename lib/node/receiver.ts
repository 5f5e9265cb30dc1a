import type { Direct, MessageOf } from '../protocol/messages.ts'
import { type Reply, UNABLE } from '../protocol/queries.ts'
import { mayClientSend } from '../serving/client-permissions.ts'
import { damage } from '../storage/damage.ts'
import type { MemberConfig } from './config.ts'
import type { DelayMeter } from './delay-meter.ts'
import type { Endpoint } from './endpoint.ts'
import type { HostSupervisor } from './host-supervisor.ts'
import type { IdentityFile } from './identity-file.ts'
import type { JoinHandler } from './membership/join-handler.ts'
import type { ActivityMeter } from './status/activity-meter.ts'
import type { Alarms } from './status/alarms.ts'
import { answerPoll, inspect } from './status/inspection.ts'
import { urlsOf } from './status/service-directory.ts'

interface Context {
  config: Pick<MemberConfig, 'services' | 'self'>
  endpoint: Endpoint
  identityFile: IdentityFile
  supervisor: HostSupervisor
  alarms: Alarms
  meter: DelayMeter
  activity: ActivityMeter
  joinHandler: JoinHandler
}

/** Takes each message from a member or a client to the router or the host, and answers what is about the node itself. */
export class MessageReceiver {
  readonly #context: Context

  constructor(context: Context) {
    this.#context = context
  }

  receive(from: number, message: Direct): void {
    const { endpoint, identityFile, supervisor } = this.#context
    const { roster, relay, connections, router } = endpoint
    if (router.receive(from, message)) return
    if (from < 0 && !mayClientSend(from, message, roster.parts)) {
      connections.peers.get(from)?.link.close()
    } else if (message.type === 'stale') {
      const cause =
        'another member has seen this directory further on, so it was put back or copied from an earlier time'
      if (message.runId === roster.runId && message.directoryId === identityFile.identity.directoryId)
        supervisor.fail(damage(cause))
    } else if (message.type === 'query' && this.#answer(from, message)) {
      return
    } else if (!supervisor.host?.receive(from, message)) {
      const answer = unavailable(message)
      if (answer) relay.send(from, answer)
    }
  }

  /** Answers a query that is about the node and needs no replica. False for any other. */
  #answer(from: number, { id, query }: MessageOf<'query'>): boolean {
    const { config, endpoint, supervisor, alarms, meter, activity, joinHandler } = this.#context
    const { host } = supervisor
    const send = (reply: Reply) => endpoint.relay.send(from, { type: 'reply', id, reply })
    if (query.type === 'poll') send(answerPoll(endpoint, host))
    else if (query.type === 'probe') send(meter.answerProbe())
    else if (query.type === 'linked') void endpoint.router.presence.answer(query).then(send)
    else if (query.type === 'remove') void joinHandler.remove(from, query.id).then(send)
    else if (query.type !== 'inspect') return false
    else {
      const services = urlsOf(config.services, config.self?.address)
      const inspection = { ...inspect(endpoint, host, alarms.all(host)), services }
      inspection.activity = activity.read(host)
      send({ type: 'inspect', json: JSON.stringify(inspection) })
    }
    return true
  }
}

function unavailable(message: Direct): Direct | undefined {
  if (message.type === 'write') return { type: 'declined', id: message.id, reason: 'not-serving' }
  if (message.type === 'ask') return { type: 'answer', id: message.id, ballot: null, waited: false, settled: false }
  return message.type === 'query' ? { type: 'reply', id: message.id, reply: UNABLE } : undefined
}
