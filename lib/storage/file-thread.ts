import { Worker } from 'node:worker_threads'
import { type Deferred, deferred } from '../base/async.ts'
import { LARGE_BYTES } from '../base/data.ts'
import type { FileCall, FileReply } from './file-worker.ts'
import type { Files, WritableFile } from './files.ts'

/** It keeps nothing between calls, so its heap can be small. */
const HEAP = { maxYoungGenerationSizeMb: 1 }
/** It has no use for the modules that NODE_OPTIONS preloads, unless one is Yarn's, which finds its program. */
const OPTIONS = { execArgv: [], resourceLimits: HEAP, env: process.versions.pnp ? process.env : {} }
/** Large writes up to this size pass through one shared buffer, and so take no fresh memory. */
const SHARED_BYTES = 8 * 1024 * 1024

/**
 * Writes and syncs files on a thread of its own, one call after another. In libuv's pool they would queue behind
 * whatever the application has put there. It ends with the thread that started it, and its failure ends that thread.
 */
export class FileThread implements Files {
  readonly #worker = new Worker(new URL('./file-worker.js', import.meta.url), OPTIONS)
  readonly #calls: Deferred<number>[] = []
  #shared: Uint8Array | undefined
  #isSharedInUse = false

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
      write: async (bytes, offset, length, position) => ({
        bytesWritten: await this.#write(descriptor, bytes.subarray(offset, offset + length), position),
      }),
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

  #write(descriptor: number, bytes: Buffer, position: number | null): Promise<number> {
    if (bytes.length <= LARGE_BYTES || bytes.length > SHARED_BYTES || this.#isSharedInUse) {
      const copy = new Uint8Array(bytes)
      return this.#call(['write', descriptor, copy, position], [copy.buffer])
    }
    this.#shared ??= new Uint8Array(new SharedArrayBuffer(SHARED_BYTES))
    this.#shared.set(bytes)
    this.#isSharedInUse = true
    return this.#call(['write', descriptor, this.#shared.subarray(0, bytes.length), position]).finally(() => {
      this.#isSharedInUse = false
    })
  }

  #call(call: FileCall, transfer?: ArrayBuffer[]): Promise<number> {
    const reply = deferred<number>()
    this.#calls.push(reply)
    this.#worker.postMessage(call, transfer)
    return reply.promise
  }
}
