import { ignore } from '../../base/async.ts'
import { codeOf, RingError } from '../../base/errors.ts'
import { rare } from '../../base/rare.ts'
import { beginLeaving, cancelLeaving } from '../../placement/changes.ts'
import type { ClusterMap, Member } from '../../placement/map.ts'
import { MIN_COPIES } from '../../placement/shares.ts'
import { LEAVING_VERSION } from '../../protocol/versions.ts'
import { votersOf } from '../../quorum/votes.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Uses } from '../endpoint.ts'
import type { IdentityFile } from '../identity-file.ts'
import type { MapEditor } from './map-editor.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'routes' | 'router'>

/**
 * `cluster.leave()`. A member that leaves stays in the map until it has closed, so that its calls go on meanwhile.
 * Changes of the map are made one after another, so members that leave at once cannot count on the same newcomer.
 */
export class Departure {
  readonly #context: Context
  readonly #editor: MapEditor
  readonly #identityFile: IdentityFile
  /** The fewest units that it leaves behind. */
  readonly #floor: number
  #calls = 0
  /** Since when too few units have been up while it was leaving. */
  #shortSince = Infinity
  /** Since when enough have been up while it wanted to begin. */
  #enoughSince = Infinity
  /** The earliest among the calls that have overlapped. */
  #deadline = Infinity
  /** The version of the map in which these calls had it leave, or 0. */
  #begunIn = 0
  #editing = false

  constructor(context: Context, editor: MapEditor, identityFile: IdentityFile, expect: number) {
    this.#context = context
    this.#editor = editor
    this.#identityFile = identityFile
    this.#floor = Math.max(1, expect)
  }

  get hasLeft(): boolean {
    return this.#identityFile.identity.removed === true
  }

  async leave(call: Call): Promise<void> {
    const { waits, router, roster, timeouts } = this.#context
    if (!this.hasLeft) await router.prerequisites.untilClusterVersion(LEAVING_VERSION, call)
    if (this.#calls++ === 0) this.#enoughSince = this.#deadline = Infinity
    this.#deadline = Math.min(this.#deadline, call.deadline)
    try {
      this.tick(0)
      await waits.until(() => this.hasLeft || this.#partsToMove() === 0, call)
      this.#identityFile.identity.removed = true
    } catch (error) {
      const message = `This member has not left: ${this.#obstacle()}.`
      if (--this.#calls === 0) {
        this.#begunIn = 0
        // The caller is likely to close next.
        await waits.atMost(timeouts.closingStep, () => !this.#editing && !roster.member(roster.self)?.voluntary)
      }
      throw codeOf(error) === 'RING_TIMEOUT' ? new RingError('RING_TIMEOUT', message, { cause: error }) : error
    }
    // Its disk may have failed, and is not needed any more.
    await this.#identityFile.save().catch(ignore)
  }

  tick(stallMs: number): void {
    const { clock, timeouts, waits, roster, routes } = this.#context
    const { map } = roster
    if (!map || this.hasLeft || (this.#calls === 0 && !roster.member(roster.self)?.voluntary)) return
    const isShort = this.#begunIn > 0 && !this.#leavesEnough(map)
    this.#shortSince = isShort ? Math.min(this.#shortSince + stallMs, clock.now()) : Infinity
    this.#enoughSince = this.#leavesEnough(map) ? Math.min(this.#enoughSince, clock.now()) : Infinity
    if (this.#editing || routes.of(roster.parts).master === 0 || !this.#edit(map)) return
    let next: ClusterMap | undefined
    this.#editing = true
    this.#begunIn = 0
    this.#editor
      .change((current) => {
        next = this.#edit(current)
        return next
      }, waits.within(timeouts.mapChange))
      .then(() => {
        const isLeaving = next?.members.some(({ no, state }) => no === roster.self && state === 'leaving')
        if (next && isLeaving && this.#calls > 0) this.#begunIn = next.version
      }, ignore)
      .finally(() => {
        this.#editing = false
      })
  }

  /** It begins with a write even if the map says so already: that voids any cancellation which is still on its way. */
  #edit(map: ClusterMap): ClusterMap | undefined {
    const { clock, timeouts, roster } = this.#context
    const member = map.members.find(({ no }) => no === roster.self)
    if (!member || this.hasLeft) return undefined
    const isRemoved = member.state === 'leaving' && !member.voluntary
    if (this.#calls > 0 && (isRemoved || this.#leavesEnough(map)))
      return this.#begunIn === 0 && !this.#waitsForZone(map, member) ? beginLeaving(map, member.no) : undefined
    const mayWait = this.#begunIn > 0 && clock.now() - this.#shortSince < timeouts.replacedMember
    if (!member.voluntary || mayWait) return undefined
    rare('a member that was leaving stays')
    return cancelLeaving(map, member.no)
  }

  #unitsUp({ members }: ClusterMap): number {
    const { roster, detector } = this.#context
    const others = members.filter(({ no, role, state }) => no !== roster.self && role === 'unit' && state === 'active')
    return others.filter(({ no }) => detector.diskOf(no) !== 'none').length
  }

  #leavesEnough(map: ClusterMap): boolean {
    const { roster } = this.#context
    return roster.member(roster.self)?.role !== 'unit' || this.#unitsUp(map) >= this.#floor
  }

  /**
   * The last member of a zone that the copies need lets others have the newcomer, and waits for one in its own zone. That
   * may never come, and to be killed would be worse than to leave. So it keeps most of its time for the move.
   */
  #waitsForZone({ members }: ClusterMap, member: Member): boolean {
    const { clock, timeouts, detector } = this.#context
    if (member.zone === undefined || member.role === 'mirror' || member.state !== 'active') return false
    const isUp = ({ no, role, state }: Member) =>
      role !== 'mirror' && state === 'active' && detector.diskOf(no) !== 'none'
    const zones = new Set(members.filter((other) => other !== member && isUp(other)).map(({ zone, no }) => zone ?? no))
    if (zones.has(member.zone) || zones.size >= MIN_COPIES) return false
    const since = Math.min(this.#enoughSince, clock.now())
    return clock.now() - since < Math.min(timeouts.zoneNewcomer, (this.#deadline - since) / 3)
  }

  /** A part is done once a master that knows of the leaving has a set without this member, and will make none with it. */
  #partsToMove(): number {
    const { roster, detector, routes } = this.#context
    const { self, placements } = roster
    if (this.#begunIn === 0) return placements.length
    return placements.filter((_, part) => {
      const { master } = routes.of(part)
      const report = detector.report(master, part)
      const isInformed = (detector.views.reached(master)?.hello.mapVersion ?? 0) >= this.#begunIn
      const isDismissed = detector.diskOf(self) !== 'none' && !detector.report(self, part)
      if (!report || !isInformed || !(report.settled || isDismissed)) return true
      return votersOf(report.replicaSet.sets).some(({ node }) => node === self)
    }).length
  }

  #obstacle(): string {
    const { roster, detector } = this.#context
    const { map } = roster
    if (map && !this.#leavesEnough(map))
      return `it waits for a newcomer, since ${this.#floor} other units must be up and it sees ${this.#unitsUp(map)}`
    const down = roster.members.find(({ no, state }) => state === 'active' && !detector.reaches(no))
    const advice = down ? `${JSON.stringify(down.id)} is down` : 'it needs a longer "timeout"'
    return `${this.#partsToMove()} parts have yet to move away, and ${advice}`
  }
}
