import type { IncomingHttpHeaders } from 'node:http'
import { badRequest, Failure } from './failure.ts'

/** `*` stands for any version. */
type Versions = '*' | number[]

export function etagOf(version: number): string {
  return `"${version}"`
}

/** `If-Match` and `If-None-Match`. A key's ETag is its version, and version 0 is an absent key. */
export class Conditions {
  readonly #match: Versions | undefined
  readonly #noneMatch: Versions | undefined

  constructor(headers: IncomingHttpHeaders) {
    this.#match = versionsOf('If-Match', headers['if-match'], false)
    this.#noneMatch = versionsOf('If-None-Match', headers['if-none-match'], true)
  }

  get empty(): boolean {
    return this.#match === undefined && this.#noneMatch === undefined
  }

  /** The one version that passes, if there is just one. A write can then go ahead without a read. */
  get onlyVersion(): number | undefined {
    if (this.#match === undefined) return this.#noneMatch === '*' ? 0 : undefined
    return this.#noneMatch === undefined && this.#match !== '*' && this.#match.length === 1 ? this.#match[0] : undefined
  }

  matches(version: number): boolean {
    return this.#match === undefined || includes(this.#match, version)
  }

  noneMatches(version: number): boolean {
    return this.#noneMatch === undefined || !includes(this.#noneMatch, version)
  }
}

export function preconditionFailed(version: number): Failure {
  const found =
    version === 0 ? 'is absent. Create it with If-None-Match: *' : `is at version ${version}. Read it and try again`
  return new Failure('RING_CONFLICT', `The condition does not hold: the key ${found}.`, {
    status: 412,
    headers: version === 0 ? {} : { ETag: etagOf(version) },
    fields: { version },
  })
}

function includes(versions: Versions, version: number): boolean {
  return version !== 0 && (versions === '*' || versions.includes(version))
}

function versionsOf(name: string, header: string | undefined, weakCounts: boolean): Versions | undefined {
  if (header === undefined || header === '*') return header
  return (header.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? ['']).flatMap((tag) => {
    // A bare number is an ETag whose quotes a shell has eaten.
    const [, weak, quoted, bare] = /^(?:(W\/)?"([^"]*)"|(\d+))$/.exec(tag) ?? []
    const text = quoted ?? bare
    // As a tag, "*" would match nothing, and a write that was meant to create would overwrite.
    if (text === undefined || text === '*')
      throw badRequest(`${name} must be a bare * or a list of ETags, such as "12".`)
    const isVersion = /^[1-9]\d*$/.test(text) && Number.isSafeInteger(Number(text))
    return isVersion && (weakCounts || !weak) ? [Number(text)] : []
  })
}
