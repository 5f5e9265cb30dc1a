import { RingError } from '../base/errors.ts'
import type { Disk } from '../storage/disk.ts'
import { IDENTITY_FILE } from '../storage/identity.ts'

export async function lockStore(disk: Disk, createIfMissing: boolean): Promise<void> {
  if (!createIfMissing && !(await disk.read(IDENTITY_FILE))) {
    throw new RingError('RING_CONFIG', 'The store does not exist, and `createIfMissing` is false')
  }
  await disk.lock()
}
