import { RingError } from '../base/errors.ts'

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** Aborts at the first SIGINT or SIGTERM. A second one ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController()
  function stop(): void {
    for (const name of SIGNALS) process.off(name, stop)
    controller.abort(new RingError('LEVEL_ABORTED', 'Interrupted.'))
  }
  for (const name of SIGNALS) process.on(name, stop)
  return controller.signal
}
