import type { Setup } from '../engine/setup.ts'
import { findWorkerFile } from '../engine/worker-file.ts'
import { LoadError, WorkerNode } from '../engine/worker-node.ts'
import type { NodeConfig, PeerConfig } from '../node/config.ts'
import { configError } from './errors.ts'
import type { PeerSettings } from './options.ts'

/**
 * Opens the node in a worker, unless it is to run inline or no worker can start. `openInline` imports the node's code,
 * which would otherwise take the application's time and memory though only the worker runs it.
 */
export function openInItsThread<Inline>(
  peer: PeerSettings,
  config: PeerConfig & Pick<NodeConfig, 'discover'>,
  node: Setup['node'],
  openInline: () => Promise<Inline>,
): Promise<Inline | WorkerNode> {
  const isMember = node.type === 'member' && node.config.self !== undefined
  if (peer.thread ? peer.thread === 'inline' : !isMember) return openInline()
  const withoutWorker = (reason: string) => {
    if (peer.thread) throw configError(`The option "thread" is "worker", but ${reason}.`)
    config.logger.warn({ reason }, "The node runs in the application's thread")
    return openInline()
  }
  const file = findWorkerFile()
  if (typeof file === 'string') return withoutWorker(file)
  const { helloInterval, suspectAfter } = config
  const setup = { helloInterval, suspectAfter, credentials: peer.credentials(), node }
  return WorkerNode.open(file, config, setup).catch((error) => {
    if (error instanceof LoadError) return withoutWorker(error.message)
    throw error
  })
}
