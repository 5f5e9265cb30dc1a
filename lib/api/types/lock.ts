export interface LockOptions<V = never> {
  /** What `holder()` shows while this caller has the lock. Up to 4 KiB in the store's value encoding. */
  value?: V | undefined
  /** Milliseconds for which the lock, or a place among its waiters, outlives a caller that has died. */
  ttl?: number | undefined
  /** With `false`, the call resolves to `undefined` if another holds the lock. */
  wait?: boolean | undefined
  /** Bounds the wait, which otherwise lasts for as long as another holds the lock. */
  timeout?: number | undefined
  /** Ends the wait. It has no effect on a lock already taken. */
  signal?: AbortSignal | undefined
}

/** What `ifLock` takes: a lock, or the `lock` of a task. */
export interface Fence {
  /** Greater than that of every earlier holder of this name. */
  readonly token: number
  /** Aborts once the lock is released or may have been lost. */
  readonly signal: AbortSignal
}

/** A lock that is held. It renews itself until it is released. */
export interface Lock extends Fence, AsyncDisposable {
  /** It never rejects. Where the cluster cannot be reached, the lock ends with its `ttl`. */
  release(): Promise<void>
}

/** Who has a lock. */
export interface LockHolder<V> {
  /** 0 if it took the lock through the first release, or while the cluster had version 1. */
  token: number
  /** The `value` that it gave to `lock()`. */
  value: V | undefined
  /** When the lock ends unless it is renewed, in milliseconds since 1970. */
  expiresAt: number
}
