import { ignore } from './async.ts'
import type { Cancel } from './clock.ts'

const waiting = new WeakMap<AbortSignal, Set<() => void>>()

function dispatch(this: AbortSignal): void {
  const tasks = waiting.get(this) ?? []
  waiting.delete(this)
  for (const task of tasks) task()
}

/**
 * Calls that share a signal share one listener. With `events.addAbortListener` Node prints a warning at the eleventh,
 * and searches all the listeners for each one that is added.
 */
export function onAbort(signal: AbortSignal | undefined, task: () => void): Cancel {
  if (signal === undefined) return ignore
  const tasks = waiting.get(signal) ?? new Set()
  if (tasks.size === 0) {
    waiting.set(signal, tasks)
    signal.addEventListener('abort', dispatch, { once: true })
  }
  tasks.add(task)
  return () => {
    if (tasks.delete(task) && tasks.size === 0) signal.removeEventListener('abort', dispatch)
  }
}
