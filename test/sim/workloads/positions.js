import { kHandle } from '../lib.js'
import { Violation } from '../world.js'

/** The vote that starts a watch must reach every entry that any replica had applied before it, whatever its key. */
export function positions({ cluster }) {
  async function vote(caller) {
    const handle = caller.db[kHandle]
    let known
    const { output = [] } = await caller.attempt({ key: 'positions', input: { f: 'vote' } }, (options) => {
      known = cluster.commits.versions()
      return handle.data.positions(handle.call(options))
    })
    const part = output.findIndex(({ version }, at) => version < known[at])
    if (part === -1) return
    const stale = `version ${output[part].version} of part ${part}, which had been at ${known[part]}`
    throw new Violation(`A vote on ${caller.host.id} gave ${stale}`, 'positions')
  }

  return { step: vote }
}
