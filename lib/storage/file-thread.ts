import { Worker } from 'node:worker_threads'
import { type Deferred, deferred } from '../base/async.ts'
import type { FileCall, FileReply } from './file-worker.ts'
import type { Files, WritableFile } from './files.ts'

/** It keeps nothing between calls, so its heap can be small. */
const HEAP = { maxYoungGenerationSizeMb: 1 }
/** It has no use for the modules that NODE_OPTIONS preloads, unless one is Yarn's, which finds its program. */
const OPTIONS = { execArgv: [], resourceLimits: HEAP, env: process.versions.pnp ? process.env : {} }

/**
 * Writes and syncs files on a thread of its own, one call after another. In libuv's pool they would queue behind
 * whatever the application has put there. It ends with the thread that started it, and its failure ends that thread.
 */
export class FileThread implements Files {
  readonly #worker = new Worker(new URL('./file-worker.js', import.meta.url), OPTIONS)
  readonly #calls: Deferred<number>[] = []

  constructor() {
    this.#worker.on('message', (reply: FileReply) => {
      const call = this.#calls.shift()
      if (typeof reply === 'number') call?.resolve(reply)
      else call?.reject(Object.assign(new Error(reply.message), reply))
    })
    this.#worker.on('exit', () => {
      throw new Error('The thread that writes the files has ended')
    })
  }

  async open(path: string, flags: string | number): Promise<WritableFile> {
    let descriptor = await this.#call(['open', path, flags])
    const call = async (name: 'sync' | 'datasync' | 'close') => void (await this.#call([name, descriptor]))
    return {
      write: async (bytes, offset, length, position) => {
        const copy = new Uint8Array(bytes.subarray(offset, offset + length))
        return { bytesWritten: await this.#call(['write', descriptor, copy, position], [copy.buffer]) }
      },
      stat: async () => ({ size: await this.#call(['size', descriptor]) }),
      truncate: async (length) => void (await this.#call(['truncate', descriptor, length])),
      sync: () => call('sync'),
      datasync: () => call('datasync'),
      close: async () => {
        if (descriptor < 0) return
        const closed = call('close')
        // The system gives the number to the next file that any thread opens.
        descriptor = -1
        await closed
      },
    }
  }

  async rename(from: string, to: string): Promise<void> {
    await this.#call(['rename', from, to])
  }

  async rm(path: string): Promise<void> {
    await this.#call(['rm', path])
  }

  #call(call: FileCall, transfer?: ArrayBuffer[]): Promise<number> {
    const reply = deferred<number>()
    this.#calls.push(reply)
    this.#worker.postMessage(call, transfer)
    return reply.promise
  }
}
