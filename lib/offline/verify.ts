import { RingError } from '../base/errors.ts'
import { withCleanUp } from './clean-up.ts'
import { type Finding, lockStopped, type Progress, readStopped } from './stopped.ts'
import { isSwapping } from './swap.ts'

export interface Verdict {
  directory: string
  sound: boolean
  findings: Finding[]
}

export function verify(directory: string, progress: Progress): Promise<Verdict> {
  return withCleanUp(async (defer) => {
    if (await isSwapping(await lockStopped(directory, defer))) {
      throw new RingError('RING_CONFIG', `A force-recover of ${directory} was interrupted. Run it again to finish it.`)
    }
    const { findings } = await readStopped(directory, defer, progress)
    return { directory, sound: findings.every(({ state }) => state !== 'damaged'), findings }
  })
}
