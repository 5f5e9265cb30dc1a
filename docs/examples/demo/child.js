// The far end of fleet.js.
import { rmdirSync, rmSync } from 'node:fs'
import { dirname } from 'node:path'

/** Where this process may keep data. */
export const directory = process.argv[2]

/** Answers the parent's calls with the functions of those names. */
export function serve(functions) {
  // Ctrl-C reaches the whole group, and the parent then ends this process.
  process.on('SIGINT', () => {})
  process.on('disconnect', orphaned)
  if (!process.connected) orphaned()
  process.on('message', async ({ call, name, args }) => {
    try {
      send({ call, result: await functions[name](...args) })
    } catch (error) {
      send({ call, error: { code: error.code, message: [error.message, error.cause?.message].join(' ').trim() } })
    }
  })
}

export function tell(event, result) {
  send({ event, result })
}

function send(message) {
  // Sending fails only once the parent is gone.
  process.send(message, () => {})
}

/** The parent was killed outright, and could not clean up. The last child to go finds their common folder empty. */
function orphaned() {
  try {
    rmSync(directory, { recursive: true, force: true, maxRetries: 5 })
    rmdirSync(dirname(directory))
  } finally {
    process.kill(process.pid, 'SIGKILL')
  }
}
