// Structured cloning keeps neither an error's class nor its `code`.
import { types } from 'node:util'
import { type ErrorCode, RingError } from '../base/errors.ts'

/** In the node's thread, this stands for the reason of the caller's signal, which never leaves the application's. */
export const CALLERS_REASON = Symbol("the caller's reason")

const CLASSES = { TypeError, RangeError, SyntaxError, Error }
/** Causes that lead in a circle end here. */
const MAX_CAUSES = 8

export type PackedError =
  | { type: 'reason' }
  | { type: 'value'; value: unknown }
  | {
      type: 'RingError' | keyof typeof CLASSES
      /** Its message, name and stack, and such fields as `code` and `syscall`. */
      fields: Record<string, unknown>
      cause: PackedError | undefined
    }

const isPrimitive = (value: unknown) => ['string', 'number', 'boolean', 'undefined'].includes(typeof value)

export function packError(error: unknown, causes = 0): PackedError {
  if (error === CALLERS_REASON) return { type: 'reason' }
  if (!types.isNativeError(error)) return { type: 'value', value: isPrimitive(error) ? error : String(error) }
  const { message, name, stack } = error
  const own = Object.entries(error).filter(([field, value]) => field !== 'cause' && isPrimitive(value))
  const builtIn = (Object.keys(CLASSES) as (keyof typeof CLASSES)[]).find((type) => error instanceof CLASSES[type])
  return {
    type: error instanceof RingError ? 'RingError' : (builtIn ?? 'Error'),
    fields: { ...Object.fromEntries(own), message, name, stack },
    cause: 'cause' in error && causes < MAX_CAUSES ? packError(error.cause, causes + 1) : undefined,
  }
}

export function unpackError(packed: PackedError, signal: AbortSignal | undefined): unknown {
  if (packed.type === 'reason') return signal?.reason
  if (packed.type === 'value') return packed.value
  const { message, name, ...fields } = packed.fields
  const options = packed.cause && { cause: unpackError(packed.cause, signal) }
  const error =
    packed.type === 'RingError'
      ? new RingError(fields.code as ErrorCode, String(message), options)
      : new CLASSES[packed.type](String(message), options)
  return Object.assign(error, fields, error.name !== name && { name })
}
