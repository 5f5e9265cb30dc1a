// The program of the node's thread.
import { parentPort } from 'node:worker_threads'
import { NodeServer } from './node-server.ts'

if (parentPort) {
  const server = new NodeServer(parentPort)
  parentPort.on('message', (batch) => server.receive(batch))
}
