import type { Readable } from 'node:stream'
import { ownOptions } from './call-options.ts'
import { count } from './count.ts'
import { exportStream } from './export.ts'
import { importSource } from './import.ts'
import type { ImportSource } from './import-source.ts'
import { type Counter, increment } from './increment.ts'
import { optionsOf } from './level.ts'
import type { HandleLevelClass } from './level-methods.ts'
import { LiveRange } from './live-map.ts'
import { lock } from './lock.ts'
import { breakLock, holder } from './locking/holder.ts'
import { QueueHandle } from './messaging/queue.ts'
import { TopicHandle } from './messaging/topic.ts'
import { putEntry, putEntryOptions } from './put-entry.ts'
import { getEntry } from './reads.ts'
import { leader, RoleHandle } from './roles/lead.ts'
import { SupervisorHandle } from './roles/supervise.ts'
import { touch } from './touch.ts'
import { transaction } from './transaction.ts'
import { update } from './update.ts'
import { Watch } from './watch.ts'
import { whenOpen } from './when-open.ts'

export const ADDITIONAL_METHODS = {
  getEntry: true,
  putEntry: true,
  count: true,
  touch: true,
  increment: true,
  liveMap: true,
  update: true,
  transaction: true,
  watch: true,
  lock: true,
  queue: true,
  topic: true,
  lead: true,
  leader: true,
  supervise: true,
  holder: true,
  breakLock: true,
  export: true,
  import: true,
}

const numberIn = ({ value }: Counter) => value

/** Adds the methods that a root and its sublevels have beyond Level's. */
export function withAddedMethods(Base: HandleLevelClass): HandleLevelClass {
  return class extends Base {
    getEntry(key: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => getEntry(this, key, optionsOf(options)))
    }

    putEntry(key: unknown, value: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => putEntry(this, key, value, putEntryOptions(this, options)))
    }

    count(options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => count(this, ownOptions(options, 'count')))
    }

    touch(key: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => touch(this, key, ownOptions(options, 'touch')))
    }

    increment(key: unknown, by: unknown = 1, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => increment(this, key, by, ownOptions(options, 'increment')).then(numberIn))
    }

    liveMap(options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => LiveRange.open(this, ownOptions(options, 'liveMap')))
    }

    update(key: unknown, fn: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => update(this, key, fn, ownOptions(options, 'update')))
    }

    transaction(fn: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => transaction(this, fn, ownOptions(options, 'transaction')))
    }

    lock(name: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => lock(this, name, ownOptions(options, 'lock')))
    }

    queue(name: unknown, options?: unknown): QueueHandle {
      return new QueueHandle(this, name, options)
    }

    topic(name: unknown, options?: unknown): TopicHandle {
      return new TopicHandle(this, name, options)
    }

    lead(name: unknown, task: unknown, options?: unknown): RoleHandle {
      return new RoleHandle(this, name, task, ownOptions(options, 'lead'))
    }

    leader(name: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => leader(this, name, ownOptions(options, 'leader')))
    }

    supervise(name: unknown, task: unknown, options?: unknown): SupervisorHandle {
      return new SupervisorHandle(this, name, task, ownOptions(options, 'supervise'))
    }

    holder(name: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => holder(this, name, ownOptions(options, 'holder')))
    }

    breakLock(name: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => breakLock(this, name, ownOptions(options, 'breakLock')))
    }

    export(options?: unknown): Readable {
      return exportStream(this, optionsOf(options))
    }

    import(source: ImportSource, options?: unknown): Promise<number> {
      return importSource(this, source, options)
    }

    watch(options?: unknown): Watch {
      return new Watch(this, options)
    }
  }
}
