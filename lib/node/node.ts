import type { News } from '../arbitration/views.ts'
import { ignore, Timers } from '../base/async.ts'
import { type Key, MAP_KEY } from '../base/data.ts'
import { isError, messageOf, RingError } from '../base/errors.ts'
import { FOREVER } from '../base/waits.ts'
import type { Peer } from '../cluster/connections.ts'
import type { NetworkOwner } from '../cluster/network.ts'
import type { RestoreReport } from '../placement/restore.ts'
import type { Message } from '../protocol/messages.ts'
import type { Call } from '../routing/data-plane.ts'
import type { Router } from '../routing/router.ts'
import type { Membership } from '../storage/identity.ts'
import type { NodeConfig, Participant, RestoreTurns } from './config.ts'
import { DelayMeter } from './delay-meter.ts'
import { createEndpoint, type Endpoint } from './endpoint.ts'
import { HostSupervisor } from './host-supervisor.ts'
import type { IdentityFile } from './identity-file.ts'
import { Departure } from './membership/departure.ts'
import { EntrySeeker } from './membership/entry-seeker.ts'
import { Exclusion } from './membership/exclusion.ts'
import { asFounder, found } from './membership/founding.ts'
import { JoinHandler } from './membership/join-handler.ts'
import { MapEditor } from './membership/map-editor.ts'
import { MapMaintainer } from './membership/map-maintainer.ts'
import { removeMember } from './membership/removal.ts'
import { reportRestore, takeRestoreTurn } from './membership/restore-turns.ts'
import { MessageReceiver } from './receiver.ts'
import { ActivityMeter } from './status/activity-meter.ts'
import { Alarms, restartMessage } from './status/alarms.ts'
import { EventReporter } from './status/event-reporter.ts'
import { safeToStop, untilSettled } from './status/readiness.ts'
import { readStats } from './status/stats.ts'
import { StatusReader } from './status/status-reader.ts'

/** A member: an endpoint for as long as it is open, and a host for its replicas for as long as its disk works. */
export class Node implements Participant, RestoreTurns {
  readonly #config: NodeConfig
  readonly #identityFile: IdentityFile
  readonly #endpoint: Endpoint
  readonly #timers: Timers
  readonly #meter: DelayMeter
  readonly #activity: ActivityMeter
  readonly #alarms: Alarms
  readonly #supervisor: HostSupervisor
  readonly #statusReader: StatusReader
  readonly #reporter: EventReporter
  readonly #editor: MapEditor
  readonly #maintainer: MapMaintainer
  readonly #joinHandler: JoinHandler
  readonly #exclusion: Exclusion
  readonly #receiver: MessageReceiver
  readonly #entrySeeker: EntrySeeker
  readonly #departure: Departure
  readonly data: Router
  #admitting: Promise<void> | undefined
  #discarding: Promise<void> | undefined
  #mapRecordVersion = 0

  constructor(config: NodeConfig, identityFile: IdentityFile, setAside: string | undefined) {
    const endpoint = createEndpoint(config, this.#networkOwner(), {
      ballot: (part, key) => this.#supervisor.host?.ballot(part, key) ?? null,
      record: (part, key) => (this.#supervisor.host ? this.#supervisor.host.record(part, key) : null),
      lastLoggedTime: () => this.#supervisor.host?.lastLoggedTime ?? 0,
      fatal: () => this.#exclusion.error ?? this.#supervisor.fatal,
      obstacle: () => this.#entrySeeker.obstacle,
    })
    const editor = new MapEditor(endpoint.roster, endpoint.router)
    this.#config = config
    this.#identityFile = identityFile
    this.#endpoint = endpoint
    this.#editor = editor
    this.#timers = new Timers(endpoint.clock)
    this.data = endpoint.router
    this.#meter = new DelayMeter(endpoint)
    this.#activity = new ActivityMeter(endpoint)
    this.#alarms = new Alarms(endpoint, config.self?.id)
    this.#supervisor = new HostSupervisor({ config, identityFile, endpoint, alarms: this.#alarms })
    this.#statusReader = new StatusReader(endpoint)
    this.#reporter = new EventReporter(endpoint, this.#statusReader, config.emit)
    this.#entrySeeker = new EntrySeeker(endpoint, config, identityFile, this.#alarms)
    this.#departure = new Departure(endpoint, editor, identityFile, config.expect)
    this.#maintainer = new MapMaintainer(endpoint, config, editor, this.#entrySeeker.discovery)
    this.#joinHandler = new JoinHandler(endpoint, editor)
    const shared = { config, identityFile, alarms: this.#alarms, supervisor: this.#supervisor }
    this.#exclusion = new Exclusion({
      ...endpoint,
      ...shared,
      reporter: this.#reporter,
      isStopped: () => this.#timers.stopped,
    })
    this.#receiver = new MessageReceiver({
      ...shared,
      endpoint,
      meter: this.#meter,
      activity: this.#activity,
      joinHandler: this.#joinHandler,
    })
    if (setAside) this.#alarms.raise('damage', setAside)
    if (config.restartedAfter) this.#alarms.raise('worker-restarted', restartMessage(config.restartedAfter))
  }

  async open(): Promise<void> {
    const config = this.#config
    const identityFile = this.#identityFile
    const alone = !config.self || config.founders.length === 1
    const own = asFounder(config, identityFile.identity.directoryId)
    const membership = identityFile.membership ?? (alone ? found(config, [own]) : null)
    if (membership) await this.#enter(membership)
    // The others found the cluster on this directory's number, so it has to outlast a restart.
    else await identityFile.save()
    if (config.self?.address) await this.#endpoint.connections.listen(config.listen)
    this.#entrySeeker.discovery?.ask()
    // Its old share may not be its new one, so every part has to answer. If this fails, the next start tries again.
    const untilWhole = () => this.settled(FOREVER).then(() => this.data.positions(FOREVER))
    this.#discarding = identityFile.discardFormer(untilWhole).catch(ignore)
    const { timeouts } = this.#endpoint
    this.#timers.every(timeouts.tick, () => this.#tick())
    this.#timers.every(timeouts.saveIdentity, () => identityFile.dirty && identityFile.save().catch(ignore))
    this.#endpoint.network.tick()
  }

  locate(key: Key, call: Call) {
    return this.#statusReader.locate(key, call)
  }

  status(call: Call) {
    return this.#statusReader.status(call, this.#alarms.all(this.#supervisor.host))
  }

  stats(versions: number[], call: Call) {
    return readStats(this.#endpoint, versions, call)
  }

  remove(id: string, call: Call): Promise<void> {
    return removeMember(this.#endpoint, id, call, () => this.#exclusion.removed !== undefined)
  }

  async settled(call: Call): Promise<void> {
    await this.data.prerequisites.restoreOutcome(call)
    return untilSettled(this.#endpoint, this.#statusReader, () => this.#maintainer.isHealing, call)
  }

  async leave(call: Call): Promise<void> {
    const { roster, waits, connections } = this.#endpoint
    if (!this.#config.self) throw new RingError('RING_CONFIG', 'A lone store has nowhere to move its data.')
    const isEntering = () => this.#admitting || [...connections.guests].some(({ greeting }) => greeting.no > 0)
    await waits.until(() => roster.self > 0 || !isEntering(), call)
    if (roster.self === 0) return this.#exclusion.noteRemoved('This instance left before it had entered a cluster.')
    await this.#departure.leave(call).catch((error) => this.#exclusion.removed ?? Promise.reject(error))
  }

  safeToStop(id: string | undefined, call: Call) {
    return safeToStop(this.#endpoint, this.#statusReader, id, call)
  }

  takeRestoreTurn(call: Call): Promise<boolean> {
    return takeRestoreTurn(this.#endpoint, this.#editor, call)
  }

  reportRestore(report: RestoreReport, call: Call): Promise<boolean> {
    return reportRestore(this.#endpoint, this.#editor, report, call)
  }

  async close(): Promise<void> {
    await this.data.drain()
    await this.#supervisor.host?.handOver()
    await this.#stop()
    await this.#supervisor.host?.close()
    if (this.#identityFile.dirty) await this.#identityFile.save().catch(ignore)
    await this.#config.disk.unlock()
  }

  /** Stops as a killed process would, with no hand-over and no flush. */
  async crash(): Promise<void> {
    const abandoned = this.#supervisor.host?.abandon()
    await this.#stop()
    await abandoned
    await this.#supervisor.host?.abandon()
    await this.#config.disk.unlock()
  }

  async #stop(): Promise<void> {
    this.#timers.stop()
    this.data.waits.close()
    const closed = this.#endpoint.connections.close()
    await Promise.all([closed, this.#entrySeeker.stop(), this.#admitting, this.#discarding, this.#supervisor.stop()])
    await this.#identityFile.idle()
  }

  async #enter(membership: Membership): Promise<void> {
    const { roster, connections } = this.#endpoint
    const identityFile = this.#identityFile
    if (!identityFile.membership) {
      // Nobody hears of a cluster that a restart could make this node forget.
      identityFile.identity.membership = membership
      delete identityFile.identity.sighted
      await identityFile.save().catch((error) => {
        identityFile.identity.membership = null
        throw error
      })
    }
    roster.self = membership.no
    roster.cluster = membership.cluster
    connections.hangUp()
    roster.adopt(membership.map)
    this.#alarms.clear('refused')
    this.#alarms.clear('discovery')
    await this.#supervisor.open()
  }

  #admit(membership: Membership): void {
    if (this.#admitting || this.#timers.stopped) return
    this.#admitting = this.#enter(membership).then(
      () => void this.#endpoint.network.tick(),
      (error) => {
        this.#alarms.raise('disk-failed', messageOf(error))
        this.#admitting = undefined
      },
    )
  }

  #seekAdmission(stallMs?: number): void {
    if (this.#endpoint.roster.self !== 0 || this.#admitting || this.#exclusion.removed) return
    const membership = this.#entrySeeker.seek(stallMs)
    if (membership) this.#admit(membership)
  }

  #tick(): void {
    try {
      const stallMs = this.#endpoint.network.tick()
      this.#entrySeeker.tick()
      this.#seekAdmission(stallMs)
      this.data.tick()
      this.#meter.tick(this.#supervisor.host)
      this.#activity.tick(this.#supervisor.host)
      this.#alarms.checkSlowness(this.#meter.finding)
      this.#alarms.checkClock()
      this.#supervisor.tick()
      this.#supervisor.host?.tick(stallMs)
      this.#readMap()
      this.#maintainer.tick(stallMs)
      this.#departure.tick(stallMs)
      this.#reporter.tick(this.#alarms.all(this.#supervisor.host))
    } catch (error) {
      this.#onError(error)
    }
  }

  /** Hellos spread a new map, but whoever wrote it may have died before telling anyone. */
  #readMap(): void {
    const { map } = this.#endpoint.roster
    const { host } = this.#supervisor
    const version = (map && host?.parts.get(map.settings.parts)?.machine.version) ?? 0
    if (!map || version === this.#mapRecordVersion) return
    const record = host?.record(map.settings.parts, MAP_KEY)
    if (record !== null) this.#mapRecordVersion = version
    if (record) this.#endpoint.roster.adopt(JSON.parse(record.value.toString()))
  }

  #networkOwner(): NetworkOwner {
    return {
      introduce: () => {
        const config = this.#config
        return { id: config.self?.id ?? '', ...asFounder(config, this.#identityFile.identity.directoryId) }
      },
      hints: () => (this.#exclusion.removed ? [] : this.#entrySeeker.hints()),
      disk: () => {
        const { host } = this.#supervisor
        const { directoryId } = this.#identityFile.identity
        return {
          disk: host?.disk ?? 'none',
          directoryId,
          logPositionAtOpen: host?.logPositionAtOpen ?? 0,
          logPosition: host?.logPosition ?? 0,
        }
      },
      trusts: (hello) => this.#identityFile.trusts(hello),
      receive: (from, message) => this.#receiver.receive(from, message),
      receiveGuest: (peer, message) => this.#receiveGuest(peer, message),
      refused: (refusal, byPeer) => this.#exclusion.refused(refusal, byPeer),
      changed: (news) => this.#changed(news),
      rerouted: (node) => {
        this.data.rerouted(node)
        this.#supervisor.host?.rerouted(node)
      },
      drained: () => this.#supervisor.host?.drained(),
      onError: (error) => this.#onError(error),
    }
  }

  #changed(news: News): void {
    const { map, self } = this.#endpoint.roster
    if (map && this.#identityFile.adopt(map) && !this.#timers.stopped) this.#identityFile.save().catch(ignore)
    if (map && !map.members.some(({ no }) => no === self)) this.#exclusion.noteRemoved()
    this.data.changed()
    this.#supervisor.host?.changed(news)
  }

  #receiveGuest(peer: Peer, message: Message): void {
    const { membership } = this.#identityFile
    if (peer.privilege !== 'member' || this.#exclusion.removed) return
    if (message.type === 'greeting') this.#seekAdmission()
    else if (message.type === 'meeting') this.#entrySeeker.receive(peer, message)
    else if (message.type === 'join' && membership && this.#endpoint.roster.self > 0)
      this.#joinHandler.join(peer, message, membership)
    else if (message.type === 'welcome' && !membership && peer.dialed) this.#admit(JSON.parse(message.membership))
  }

  #onError(error: unknown): void {
    this.#config.logger.error({ error: isError(error) ? error.stack : messageOf(error) }, 'Unexpected error')
    this.#alarms.raise('fault', `An unexpected error: ${messageOf(error)}. Please report this.`)
  }
}
