import type { Setup } from '../engine/setup.ts'
import { findWorkerFile } from '../engine/worker-file.ts'
import { WorkerNode } from '../engine/worker-node.ts'
import type { PeerConfig } from '../node/config.ts'
import { configError } from './errors.ts'
import type { PeerSettings } from './options.ts'

/** Opens the node in a worker, unless it is to run inline. */
export function openInWorker(
  peer: PeerSettings,
  config: PeerConfig,
  node: Setup['node'],
): Promise<WorkerNode> | undefined {
  const isMember = node.type === 'member' && node.config.self !== undefined
  if (peer.thread ? peer.thread === 'inline' : !isMember) return undefined
  const file = findWorkerFile()
  if (typeof file === 'string') {
    if (peer.thread) throw configError(`The option "thread" is "worker", but ${file}.`)
    config.logger.warn({ reason: file }, "The node runs in the application's thread")
    return undefined
  }
  const { helloInterval, suspectAfter } = config
  return WorkerNode.open(file, config, { helloInterval, suspectAfter, credentials: peer.credentials(), node })
}
