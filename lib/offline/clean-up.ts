export type Defer = (cleanUp: () => Promise<unknown>) => void

/** Runs `task`, and then what it has deferred, last first. Node 20 has no `AsyncDisposableStack`. */
export async function withCleanUp<T>(task: (defer: Defer) => Promise<T>): Promise<T> {
  const steps: (() => Promise<unknown>)[] = []
  try {
    return await task((step) => steps.push(step))
  } finally {
    for (const step of steps.reverse()) await Promise.allSettled([step()])
  }
}
