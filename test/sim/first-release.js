// Fits the first release to the simulator, which is written against today's names.
import { decode, entry, firstRelease, kEnvironment } from './lib.js'

const LIMIT_NAMES = { callers: 'sessions', callerMemoryMs: 'sessionMs', agelessCallers: 'agelessSessions' }

/** A member or, given `addresses`, a client, from the options that today's would take. */
export function firstReleaseHandle(id, addresses, { [kEnvironment]: environment, ...rest }) {
  const { limits = {}, observe } = environment
  const options = {
    ...rest,
    [firstRelease.kEnvironment]: {
      ...environment,
      limits: Object.fromEntries(Object.entries(limits).map(([name, value]) => [LIMIT_NAMES[name] ?? name, value])),
      // Fields have no names on the wire, so this gives them today's.
      observe: (part, index, old) => observe(part, index, decode(entry, firstRelease.encode(firstRelease.entry, old))),
    },
  }
  return addresses ? new firstRelease.RingClient(addresses, options) : new firstRelease.RingLevel(id, options)
}

/** The format that a member's identity file names, if it has one. */
export function formatOf({ medium }) {
  const bytes = medium.files.get('identity')?.bytes()
  return bytes && JSON.parse(bytes.toString('utf8', 9, bytes.length / 2)).format
}
