import { ignore } from '../base/async.ts'
import { messageOf, RingError } from '../base/errors.ts'
import type { NodeConfig } from './config.ts'
import { IdentityFile } from './identity-file.ts'
import { lockStore } from './lock-store.ts'
import { Node } from './node.ts'

export async function openNode(config: NodeConfig): Promise<Node> {
  const { disk, createIfMissing, errorIfExists } = config
  await lockStore(disk, createIfMissing)
  let node: Node | undefined
  try {
    let setAside: string | undefined
    const identityFile = await IdentityFile.load(config, (folder, cause) => {
      setAside = `${messageOf(cause)}. Its files are set aside in ${folder}, and it is rebuilt from the other replicas.`
    })
    if (errorIfExists && identityFile.existed)
      throw new RingError('RING_CONFIG', 'The store exists, and `errorIfExists` is true')
    identityFile.check()
    node = new Node({ ...config, self: config.self && identityFile.describe(config.self) }, identityFile, setAside)
    await node.open()
    return node
  } catch (error) {
    await (node ? node.crash() : disk.unlock().catch(ignore))
    throw error
  }
}
