import { type Change, type Key, partOf } from '../base/data.ts'

/** The one part that a change lies in, or its share for each. */
export function splitByPart({ checks, writes, operations }: Change, parts: number): number | Map<number, Change> {
  const [only] = writes
  if (only && writes.length === 1 && !operations && checks.every(({ key }) => key === only.key))
    return partOf(only.key, parts)
  const shares = new Map<number, Change>()
  const shareOf = (key: Key): Change => {
    const part = partOf(key, parts)
    const share = shares.get(part) ?? { checks: [], writes: [] }
    shares.set(part, share)
    return share
  }
  for (const check of checks) shareOf(check.key).checks.push(check)
  for (const write of writes) shareOf(write.key).writes.push(write)
  for (const operation of operations ?? []) {
    const share = shareOf(operation.key)
    share.operations ??= []
    share.operations.push(operation)
  }
  return shares.size > 1 ? shares : (shares.keys().next().value ?? 0)
}
