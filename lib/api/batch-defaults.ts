import { hasExpiry } from './expiry.ts'
import { isObject, type Operation, type Options } from './level.ts'

const NO_OPTION = ['type', 'key', 'value']

/**
 * The operations with their batch's options filled in. Level would only spread them over those, so that an option that
 * is `undefined` would cancel the batch's, and an `expiresAt` would meet the batch's `ttl`.
 */
export function withDefaults(operations: Operation[], defaults: Options): Operation[] {
  const names = Object.keys(defaults).filter((name) => defaults[name] !== undefined && !NO_OPTION.includes(name))
  if (names.length === 0) return operations
  return operations.map((operation) => {
    if (!isObject(operation)) return operation
    const filled: Record<string, unknown> = {}
    for (const name of names) {
      const isOverridden = (name === 'ttl' || name === 'expiresAt') && hasExpiry(operation)
      if (operation[name] === undefined) filled[name] = isOverridden ? undefined : defaults[name]
    }
    return { ...operation, ...filled }
  })
}
