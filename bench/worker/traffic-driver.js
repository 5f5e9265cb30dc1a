// A whole cluster in this process, with what it sends counted. It has no secret, so that frames can be decoded.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { RingClient, RingLevel } from 'ring-level'
import { MemoryNetwork } from 'ring-level/testing'
import { FrameReader, HEADER_BYTES, MAX_FRAME_BYTES, writeFrame } from '../../dist/cluster/frame.js'
import { Run } from '../load/generator.js'
import { WORKLOADS } from '../load/workloads.js'

/** Longer than the default, since one thread sends the hellos of every pair. The same at every size. */
const TIMING = { helloInterval: 500, suspectAfter: 5000 }
/** For the commit notices that trail the last write. */
const TRAIL_MS = 150

function counting(transport, tally) {
  function tap(stream) {
    const reader = new FrameReader(MAX_FRAME_BYTES)
    const write = stream.write.bind(stream)
    stream.write = (chunk, ...rest) => {
      tally(chunk.length, reader.read(Buffer.from(chunk)))
      return write(chunk, ...rest)
    }
    return stream
  }
  return {
    ...transport,
    listen: (address, accept) => transport.listen(address, (stream) => accept(tap(stream))),
    connect: async (address, signal) => tap(await transport.connect(address, signal)),
  }
}

export async function open({ directory, size }) {
  const totals = { messages: 0, bytes: 0, hellos: 0, helloBytes: 0 }
  function tally(bytes, messages) {
    const hellos = messages.filter(({ type }) => type === 'hello')
    const shared = hellos.length < messages.length
    const helloBytes = hellos.length === 0 ? 0 : writeFrame(hellos).length - (shared ? HEADER_BYTES : 0)
    totals.messages += messages.length - hellos.length
    totals.bytes += bytes - helloBytes
    totals.hellos += hellos.length
    totals.helloBytes += helloBytes
  }

  const network = new MemoryNetwork()
  const options = (name) => ({ ...TIMING, transport: counting(network.transport(name), tally) })
  const ids = Array.from({ length: size }, (_, index) => `n${index + 1}`)
  const members = ids.map((id) => ({ id, address: id }))
  const nodes = ids.map((id) => new RingLevel(join(directory, id), { id, members, ...options(id) }))
  await Promise.all(nodes.map((db) => db.ready({ timeout: 60_000 })))
  const handles = { member: nodes[0], client: new RingClient(ids, options('client')) }
  await handles.client.ready({ timeout: 60_000 })

  return {
    settled: async () => (await nodes[0].cluster.status()).healthy,
    /** One caller, so that no write shares a message with another. */
    async count(from, { writes, ...settings }) {
      const { operation } = await WORKLOADS.put(handles[from], settings)
      await sleep(TRAIL_MS)
      const before = { ...totals }
      const began = performance.now()
      let left = writes
      const run = new Run({
        operation() {
          if (--left === 0) run.stop()
          return operation()
        },
      })
      const { operations, errors } = await run.closedLoop(1)
      await sleep(TRAIL_MS)
      const nodeSeconds = (size * (performance.now() - began)) / 1000
      const per = (name, divisor) => (totals[name] - before[name]) / divisor
      const figures = {
        messages: per('messages', operations),
        bytes: per('bytes', operations),
        hellos: per('hellos', nodeSeconds),
        helloBytes: per('helloBytes', nodeSeconds),
      }
      return { figures, errors }
    },
  }
}
