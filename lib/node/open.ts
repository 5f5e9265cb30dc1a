import { ignore } from '../base/async.ts'
import { messageOf, RingError } from '../base/errors.ts'
import type { Disk } from '../storage/disk.ts'
import { IDENTITY_FILE } from '../storage/identity.ts'
import type { NodeConfig } from './config.ts'
import { IdentityFile } from './identity-file.ts'
import { Node } from './node.ts'

export async function lockStore(disk: Disk, createIfMissing: boolean): Promise<void> {
  if (!createIfMissing && !(await disk.read(IDENTITY_FILE))) {
    throw new RingError('RING_CONFIG', 'The store does not exist, and `createIfMissing` is false')
  }
  await disk.lock()
}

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
