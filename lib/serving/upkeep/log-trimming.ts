import type { Uses } from '../context.ts'
import type { CopySender } from '../copy/sender.ts'
import type { Part } from '../part/part.ts'

type Context = Uses<'limits' | 'log' | 'parts'>

/**
 * Bounds the logs in memory, and trims the file, never past what the record store has synced.
 * Returns the size of the committed entries that it has yet to sync.
 */
export function trimLogs({ parts, limits, log }: Context, copySender: CopySender): number {
  const trimTo = ({ replica }: Part, index: number) => replica.log.trim(Math.min(index, replica.commit))
  const spare = (part: Part) => part.replica.log.bytes(0, Math.min(part.flushed, copySender.keepAfter(part.number)))
  let spareBytes = 0
  let copyBytes = 0
  let backlogBytes = 0
  let neededBytes = 0
  for (const part of parts.values()) {
    const { replica, flushed, number } = part
    if (replica.log.lastIndex === replica.log.base.index) continue
    const keepAfter = copySender.keepAfter(number)
    trimTo(part, Math.min(flushed, Math.max(replica.held, part.spilled.lastIndex), keepAfter))
    spareBytes += spare(part)
    copyBytes += replica.log.bytes(keepAfter, flushed)
    backlogBytes += replica.log.bytes(flushed, replica.commit)
    neededBytes += replica.log.bytes(flushed)
  }
  if (copyBytes > limits.copyTailBytes) copySender.overrun()
  if (spareBytes > limits.tailBytes) {
    // The replicas that lag in the longest logs will need a copy.
    for (const part of [...parts.values()].sort((a, b) => spare(b) - spare(a))) {
      if (spareBytes <= limits.tailBytes) break
      spareBytes -= spare(part)
      trimTo(part, Math.min(part.flushed, copySender.keepAfter(part.number)))
    }
  }
  // Rewriting costs what is still needed, so it waits until that is a small share of the file.
  log.rewriteDue ||= log.bytes - log.firstBytes > limits.logBytes && log.bytes > 2 * neededBytes
  if (log.rewriteDue && [...parts.values()].every(({ replica, flushed }) => replica.log.base.index <= flushed))
    log.rewrite()
  return backlogBytes
}
