import type { AbstractPutOptions } from 'abstract-level'
import type { Fence } from '../types/lock.ts'
import type { Bounds, CallOptions } from '../types/options.ts'

/** What a task is given. */
export interface TaskContext {
  /** Aborts when the task has to end. */
  readonly signal: AbortSignal
  /** For `ifLock`. In an orderly move it stays valid until the task has returned, so that the task can save its state. */
  readonly lock: Fence
}

/** A leader's work. If it throws it is started again after a pause, and if it returns it keeps the role. */
export type LeaderTask = (context: TaskContext) => unknown

interface WorkOptions {
  /** Milliseconds for which an application that hangs keeps its work. At least 100, and 10,000 by default. */
  ttl?: number | undefined
  /** Closes it, as `close()` does. */
  signal?: AbortSignal | undefined
}

/** The options of `db.lead`. */
export interface LeadOptions extends WorkOptions {
  /** What `leader()` tells of this instance while it leads, such as its address. Up to 4 KiB. */
  value?: string | undefined
}

/** One instance's part in a role, as its leader or a standby. */
export interface Leadership extends AsyncDisposable {
  /** Aborts the task's signal, waits for the task, and hands the role over. `timeout` and `signal` only cut the wait short. */
  close(options?: CallOptions): Promise<void>
}

/** Who leads a role. */
export interface Leader {
  /** The leader's option of that name. */
  value: string | undefined
  /** That of the leader's `lock`. */
  token: number
}

/** What a record's task is given. */
export interface RecordContext<K, V> extends TaskContext {
  /** That of the record. */
  readonly key: K
  /** As it was when the task started. */
  readonly value: V
}

/** One record's work. If it throws it is started again after a pause, and if it returns it keeps its place. */
export type RecordTask<K, V> = (context: RecordContext<K, V>) => unknown

/** The options of `db.supervise`. The range says which records get a task. */
export interface SuperviseOptions<K, V> extends WorkOptions, AbstractPutOptions<K, V>, Bounds<K> {}

/** One instance's share of a supervised range. */
export interface Supervisor extends AsyncDisposable {
  /** Aborts the signals of this instance's tasks, waits for the tasks, and hands their records over. `timeout` and `signal` only cut the wait short. */
  close(options?: CallOptions): Promise<void>
}
