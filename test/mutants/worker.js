// Runs test files against one version of one file, up to the first failure, and answers once nothing is left running.
import { parentPort } from 'node:worker_threads'
import { loaderWith } from './modules.js'

let outcome
let running

function fail(error) {
  outcome.failure ??= `${running}: ${String(error?.message ?? error).split('\n')[0]}`
}

async function runFiles(load, paths, tests) {
  for (const path of paths) {
    running = `loading ${path}`
    load(path)
    for (const { name, body } of tests.splice(0)) {
      running = name
      await body()
      // A rejection that nobody handles is reported only at the end of the turn.
      await new Promise(setImmediate)
      if (outcome.failure) return
      outcome.passed++
    }
  }
}

process.on('unhandledRejection', fail)

parentPort.on('message', ({ replaced, paths }) => {
  const tests = []
  const load = loaderWith(replaced, { 'node:test': { test: (name, body) => tests.push({ name, body }) } })
  let ended = false
  outcome = { passed: 0, failure: undefined }
  parentPort.unref()
  process.once('beforeExit', () => {
    if (!ended) fail('it waits for something that never happens')
    parentPort.ref()
    parentPort.postMessage(outcome)
  })
  runFiles(load, paths, tests)
    .catch(fail)
    .then(() => {
      ended = true
    })
})
