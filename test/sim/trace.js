import { inspect } from 'node:util'
import { crc32 } from 'node:zlib'

const brief = { depth: 7, breakLength: Infinity, compact: true, maxArrayLength: 24 }

export function show(value, maxStringLength = 200) {
  return inspect(value, { ...brief, maxStringLength }).replace(/<Buffer((?: \w\w){0,6})[^>]*>/g, '<$1>')
}

/** What happened, and a digest of it. A line's kind is 'fault', 'event', 'op' or 'detail'. */
export class Trace {
  #world
  #digest = 0
  #lines = []
  /** How often each thing of interest happened. */
  tally = {}

  constructor(world, verbose) {
    this.#world = world
    this.verbose = verbose
  }

  /** `detail` is shown after the text, and only formatted if the trace is printed. */
  note(kind, who, text, detail) {
    if (kind !== 'detail') this.mix(text)
    else if (!this.verbose) return
    this.#lines.push({ at: this.#world.now, kind, who, text, detail })
  }

  count(name, amount = 1) {
    this.tally[name] = (this.tally[name] ?? 0) + amount
  }

  mix(bytes) {
    this.#digest = crc32(bytes, (this.#digest ^ (this.#world.now * 1000)) >>> 0)
  }

  get digest() {
    return this.#digest.toString(16).padStart(8, '0')
  }

  /** All of it if verbose; else the last faults and events, and the last operations that mention `topic`. */
  format(topic) {
    const last = (count, test) => this.#lines.filter(test).slice(-count)
    const chosen = new Set([
      ...last(30, (line) => line.kind === 'fault'),
      ...last(15, (line) => line.kind === 'event'),
      ...last(15, (line) => line.kind === 'op' && topic && line.text.includes(topic)),
    ])
    return this.#lines
      .filter((line) => this.verbose || chosen.has(line))
      .map(({ at, who, text, detail }) => {
        return `${at.toFixed(2).padStart(10)} ${who.padEnd(6)} ${text} ${detail === undefined ? '' : show(detail)}`
      })
      .join('\n')
  }
}
