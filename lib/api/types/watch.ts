import type { AbstractPutOptions } from 'abstract-level'
import type { Bounds, CallOptions } from './options.ts'

export interface WatchOptions<K, V> extends AbstractPutOptions<K, V>, Bounds<K>, CallOptions {
  /** Begin with the current entries. */
  initial?: boolean | undefined
  /** A cursor to go on from. */
  from?: string | undefined
}

/** A change, or `synced`, which comes once: when the events so far add up to one state of the range. */
export type WatchEvent<K, V> =
  | { type: 'put'; key: K; value: V; version: number; cursor: string }
  | { type: 'del'; key: K; value: undefined; version: number; cursor: string }
  | { type: 'synced'; cursor: string }

/** The events of a `watch`, for `for await`. */
export interface Watcher<K, V> extends AsyncIterableIterator<WatchEvent<K, V>>, AsyncDisposable {
  /** Just past the events delivered so far. It moves without events too. Absent until `synced`. */
  readonly cursor: string | undefined
  /** As `close`. A `break` calls it. */
  return(): Promise<IteratorResult<WatchEvent<K, V>>>
  /** Ends it, and the loop that reads it. */
  close(): Promise<void>
}

export interface LiveMapOptions<K, V> extends AbstractPutOptions<K, V>, Bounds<K>, CallOptions {}

/** One change to a `LiveMap`. An expiry is a `del`. */
export type LiveMapChange<K, V> =
  { type: 'put'; key: K; value: V; previous: V | undefined } | { type: 'del'; key: K; value: undefined; previous: V }

/** A range's records in memory. It follows the store a moment behind, and keeps its last state once it is closed. */
export interface LiveMap<K, V> extends ReadonlyMap<K, V>, AsyncDisposable {
  /** Whether it has stopped following the store. */
  readonly closed: boolean
  /** A listener is called once the map shows the change. What it throws goes to the logger. */
  on(event: 'change', listener: (change: LiveMapChange<K, V>) => void): this
  /** As `on`, for the next change alone. */
  once(event: 'change', listener: (change: LiveMapChange<K, V>) => void): this
  /** Removes a listener. */
  off(event: 'change', listener: (change: LiveMapChange<K, V>) => void): this
  /** Stops following the store. */
  close(): Promise<void>
}
