export interface RequestId {
  caller: number
  sequence: number
}

/** Things that are named by a request. Two maps deep, because making a string of the two numbers is slow. */
export class RequestMap<T extends RequestId> {
  readonly #callers = new Map<number, Map<number, T>>()

  get({ caller, sequence }: RequestId): T | undefined {
    return this.#callers.get(caller)?.get(sequence)
  }

  add(item: T): void {
    const own = this.#callers.get(item.caller)
    if (own) own.set(item.sequence, item)
    else this.#callers.set(item.caller, new Map([[item.sequence, item]]))
  }

  delete({ caller, sequence }: RequestId): void {
    const own = this.#callers.get(caller)
    if (own?.delete(sequence) && own.size === 0) this.#callers.delete(caller)
  }

  values(): T[] {
    const items: T[] = []
    for (const own of this.#callers.values()) for (const item of own.values()) items.push(item)
    return items
  }
}
