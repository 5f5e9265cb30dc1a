// The program of the node's thread.
import { parentPort } from 'node:worker_threads'
import { endNow } from './exit.ts'
import { NodeServer } from './node-server.ts'

if (parentPort) {
  const server = new NodeServer(parentPort)
  parentPort.on('message', (message) => (message instanceof Int32Array ? endNow(message) : server.receive(message)))
}
