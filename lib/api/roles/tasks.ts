import { scoped } from '../../base/abort.ts'
import { type Effect, type Key, type Position, partOf, type Range } from '../../base/data.ts'
import type { BackgroundWork } from './background-work.ts'
import { follow, scan } from './follow.ts'
import type { HeldRecord } from './held-record.ts'
import { PartTasks, type TaskSettings } from './part-tasks.ts'
import { Conditions, sleep } from './waiting.ts'

/** The longest that a part's scan waits for the parts that are being taken with it. */
const GATHER_MS = 50
/** Before the parts of a listener that has failed are scanned again. */
const RESCAN_MS = 100

type Group = Map<number, PartTasks>

/**
 * Keeps the tasks of the parts that an instance holds in step with their records. Parts that are taken together are a
 * _group_, with one scan and then one listener. So no part waits for another that is down, or that is being taken.
 */
export class Tasks {
  readonly #background: BackgroundWork
  readonly #range: Range
  readonly #settings: TaskSettings
  readonly #conditions = new Conditions()
  readonly #parts: Group = new Map()
  readonly #followed = new WeakSet<PartTasks>()
  #served: boolean[] = []
  #taking = 0

  constructor(background: BackgroundWork, range: Range, settings: TaskSettings) {
    this.#background = background
    this.#range = range
    this.#settings = settings
  }

  get size(): number {
    let size = 0
    for (const part of this.#parts.values()) size += part.size
    return size
  }

  /** By part, whether it has a master. */
  setServed(served: boolean[]): void {
    this.#served = served
    this.#conditions.changed()
  }

  /** Ends once the background has been closed. */
  keep(): Promise<void> {
    return this.#background.repeat(this.#background.signal, () => this.#scanGroup())
  }

  /** Starts the part's tasks if `taking` gives its record. */
  async expect(part: number, taking: Promise<HeldRecord | undefined>): Promise<HeldRecord | undefined> {
    this.#taking++
    try {
      const held = await taking
      if (held) this.#parts.set(part, new PartTasks(this.#background, this.#settings, held))
      return held
    } finally {
      this.#taking--
      this.#conditions.changed()
    }
  }

  /** Resolves once the part's tasks have ended. */
  async end(part: number, reason: unknown): Promise<void> {
    const tasks = this.#parts.get(part)
    this.#parts.delete(part)
    this.#settings.onCount()
    this.#conditions.changed()
    await tasks?.end(reason)
  }

  /** The scan begins after the parts were taken, so it has all that their last holders wrote under their locks. */
  async #scanGroup(): Promise<void> {
    const { handle, signal } = this.#background
    const due = () => [...this.#parts].filter(([part, tasks]) => this.#served[part] && !this.#followed.has(tasks))
    if (!(await this.#conditions.until(() => due().length > 0, signal))) return
    await scoped([signal], (signal) =>
      Promise.race([this.#conditions.until(() => this.#taking === 0, signal), sleep(handle.clock, GATHER_MS, signal)]),
    )
    const group = new Map(due())
    if (group.size === 0) return
    for (const tasks of group.values()) tasks.beginScan()
    const from = await scan(handle, { range: this.#range, parts: [...group.keys()] }, signal, ({ key, value }) =>
      value ? this.#tasksOf(group, key)?.put(key, value) : this.#tasksOf(group, key)?.delete(key),
    )
    for (const tasks of group.values()) {
      this.#followed.add(tasks)
      tasks.endScan()
    }
    void this.#follow(group, from)
  }

  /** Until none of the group's parts is held. Never rejects. */
  async #follow(group: Group, from: Position[]): Promise<void> {
    const { handle, signal } = this.#background
    const isOver = () => [...group].every(([part, tasks]) => this.#parts.get(part) !== tasks)
    const visit = (effects: Effect[]) => {
      for (const { key, value } of effects) {
        if (value) this.#tasksOf(group, key)?.put(key, value)
        else this.#tasksOf(group, key)?.delete(key)
      }
    }
    try {
      await scoped([signal], (signal) =>
        Promise.race([
          this.#conditions.until(isOver, signal),
          follow(handle, { range: this.#range, from }, signal, visit),
        ]),
      )
    } catch (error) {
      if (!signal.aborted) this.#background.reportObstacle(error)
      await sleep(handle.clock, RESCAN_MS, signal)
      for (const tasks of group.values()) this.#followed.delete(tasks)
      this.#conditions.changed()
    }
  }

  #tasksOf(group: Group, key: Key): PartTasks | undefined {
    return group.get(partOf(key, this.#served.length))
  }
}
