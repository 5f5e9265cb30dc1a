// The program that a `FileThread` runs.
import * as fs from 'node:fs'
import { parentPort } from 'node:worker_threads'

const CALLS = {
  open: (path: string, flags: string | number) => fs.openSync(path, flags),
  write: (descriptor: number, bytes: Uint8Array, position: number | null) =>
    fs.writeSync(descriptor, bytes, 0, bytes.length, position),
  size: (descriptor: number) => fs.fstatSync(descriptor).size,
  truncate: (descriptor: number, length: number) => fs.ftruncateSync(descriptor, length),
  sync: fs.fsyncSync,
  datasync: fs.fdatasyncSync,
  close: fs.closeSync,
  rename: (from: string, to: string) => fs.renameSync(from, to),
  rm: (path: string) => fs.rmSync(path),
}

type Name = keyof typeof CALLS
export type FileCall = { [N in Name]: [N, ...Parameters<(typeof CALLS)[N]>] }[Name]
/** The call's result or 0, or else the fields of its error. */
export type FileReply = number | { message: string }

function run([name, ...args]: FileCall): FileReply {
  try {
    return Reflect.apply(CALLS[name], undefined, args) ?? 0
  } catch (error) {
    return { ...(error as Error), message: (error as Error).message }
  }
}

parentPort?.on('message', (call: FileCall) => parentPort?.postMessage(run(call)))
