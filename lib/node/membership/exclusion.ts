import { RingError } from '../../base/errors.ts'
import { rare } from '../../base/rare.ts'
import type { Refusal } from '../../cluster/connections.ts'
import type { MemberConfig } from '../config.ts'
import type { Uses } from '../endpoint.ts'
import type { HostSupervisor } from '../host-supervisor.ts'
import type { IdentityFile } from '../identity-file.ts'
import type { Alarms } from '../status/alarms.ts'
import type { EventReporter } from '../status/event-reporter.ts'

interface Context extends Uses<'roster' | 'waits'> {
  config: Pick<MemberConfig, 'discovers' | 'founders'>
  identityFile: IdentityFile
  alarms: Alarms
  supervisor: Pick<HostSupervisor, 'withdraw'>
  reporter: Pick<EventReporter, 'noteRemoval'>
  isStopped(): boolean
}

const REMOVED = 'This member was removed from its cluster.'

/** Whether a member has no place in the cluster any more, and the error that its calls then end with. */
export class Exclusion {
  readonly #context: Context
  #removed: RingError | undefined
  /** Set once it has turned out to be a second cluster under the name of a member of the first. */
  #secondCluster: RingError | undefined

  constructor(context: Context) {
    this.#context = context
  }

  get removed(): RingError | undefined {
    return this.#removed
  }

  get error(): RingError | undefined {
    return this.#removed ?? this.#secondCluster
  }

  noteRemoved(message = REMOVED): void {
    const { config, identityFile, reporter, waits, isStopped } = this.#context
    const advice = config.discovers ? ' Open it again, and it joins as a new member.' : ''
    this.#removed ??= new RingError('RING_CONFIG', message + advice)
    if (config.discovers && identityFile.membership && !isStopped()) identityFile.noteRemoval()
    reporter.noteRemoval()
    waits.wake()
  }

  refused({ reason, message }: Refusal, byPeer: boolean): void {
    const { config, identityFile, roster, alarms } = this.#context
    if (byPeer && reason === 'removed') this.noteRemoved(config.discovers ? REMOVED : message)
    // A store that began without an address, as a recovered one does, was not founded by mistake.
    const foundedAlone = config.founders.length === 1 && identityFile.membership?.genesis.map.members[0]?.address
    if (byPeer && reason === 'config' && foundedAlone && roster.members.length === 1) this.#stopAsSecondCluster(message)
    else alarms.raise('refused', message)
  }

  #stopAsSecondCluster(advice: string): void {
    if (this.#secondCluster) return
    rare('a wiped sole founder stops')
    const message = `It has founded a second cluster, and has stopped serving. Any writes that it took are in its directory alone. ${advice}`
    this.#secondCluster = new RingError('RING_CONFIG', message)
    this.#context.alarms.raise('second-cluster', message)
    this.#context.supervisor.withdraw()
  }
}
