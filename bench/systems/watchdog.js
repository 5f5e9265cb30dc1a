import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'

const CHECK_MS = 250
const MAX_MIB = 2048

/** The store gave way under a row. That is a miss, where another error is a row that could not be measured. */
export class Breakdown extends Error {}

/** Read from outside, since a process in trouble does not answer. */
function residentMiB({ process: { pid } }) {
  try {
    if (process.platform !== 'linux') return execFileSync('ps', ['-o', 'rss=', '-p', pid]) / 1024
    return /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024
  } catch {
    return 0
  }
}

/** Runs `work`. If that overruns, or a process ends or swells, it kills the system, which fails every call to it. */
export async function underWatchdog(system, work, { seconds, maxMiB = MAX_MIB }) {
  const deadline = performance.now() + seconds * 1000
  let reason
  function diagnose() {
    const ended = system.processes.find((child) => !child.alive)
    if (ended) return `process ${ended.name} ended (${ended.process.signalCode ?? ended.process.exitCode})`
    const swollen = system.processes.find((child) => residentMiB(child) > maxMiB)
    if (swollen) return `process ${swollen.name} passed ${maxMiB} MiB`
    return performance.now() > deadline ? `no end within ${seconds} s` : undefined
  }
  const timer = setInterval(() => {
    reason ??= diagnose()
    if (reason) for (const child of system.processes) child.signal('SIGKILL')
  }, CHECK_MS)
  const [outcome] = await Promise.allSettled([work()])
  clearInterval(timer)
  reason ??= diagnose()
  reason ??= /\bRING_[A-Z_]+/.exec(outcome.reason?.message)?.[0].concat(' in a step that the row needs')
  if (reason) throw new Breakdown(reason)
  if (outcome.status === 'rejected') throw outcome.reason
  return outcome.value
}
