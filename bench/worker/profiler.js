import { writeFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'

/** Profiles every thread that runs JavaScript. Resolves to a function that stops, and writes a file for each. */
export async function startProfiles(file) {
  const session = new Session()
  const threads = new Map([[file, (method) => session.post(method)]])
  const answers = new Map()
  let lastId = 0
  session.connect()
  session.on('NodeWorker.attachedToWorker', ({ params: { sessionId } }) => {
    const post = (method) =>
      new Promise((resolve, reject) => {
        answers.set(++lastId, resolve)
        const message = JSON.stringify({ id: lastId, method })
        session.post('NodeWorker.sendMessageToWorker', { sessionId, message }).catch(reject)
      })
    threads.set(file.replace(/\.cpuprofile$/, `-thread-${threads.size}$&`), post)
  })
  session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
    const { id, result } = JSON.parse(params.message)
    answers.get(id)?.(result)
  })
  await session.post('NodeWorker.enable', { waitForDebuggerOnStart: false })

  const profiled = [...threads]
  for (const [, post] of profiled) {
    await post('Profiler.enable')
    await post('Profiler.start')
  }
  return async () => {
    for (const [path, post] of profiled) writeFileSync(path, JSON.stringify((await post('Profiler.stop')).profile))
    session.disconnect()
  }
}
