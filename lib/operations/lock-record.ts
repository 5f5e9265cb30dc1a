export const MAX_LOCK_VALUE_BYTES = 4096

export interface Holder {
  /** Drawn at random for each call of `lock()`. */
  id: string
  /** 0 if it took the lock by the rules of version 1, under which the record holds nothing but the id. */
  token: number
  value: Buffer | null
}

const NEWLINE = 0x0a

/** A lock's record: the holder's id, its token and any value, each on a line. */
export function packHolder({ id, token, value }: Holder): Buffer {
  if (token === 0) return Buffer.from(id)
  return value ? Buffer.concat([Buffer.from(`${id}\n${token}\n`), value]) : Buffer.from(`${id}\n${token}`)
}

/** Nothing for an empty record, which only tells the waiters to claim again. */
export function unpackHolder(packed: Buffer | null | undefined): Holder | undefined {
  if (!packed?.length) return undefined
  const first = packed.indexOf(NEWLINE)
  if (first === -1) return { id: packed.toString(), token: 0, value: null }
  const second = packed.indexOf(NEWLINE, first + 1)
  const digits = Number(packed.toString('latin1', first + 1, second === -1 ? undefined : second))
  // A client may write anything here, and a claim's result is stored with the part's state.
  const token = Number.isSafeInteger(digits) ? digits : 0
  return { id: packed.toString('utf8', 0, first), token, value: second === -1 ? null : packed.subarray(second + 1) }
}
