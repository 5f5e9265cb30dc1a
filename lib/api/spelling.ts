import { configError } from './errors.ts'

const TERMS = ['ifVersion', 'ifLock', 'ttl']
const LIKE_A_TERM = /^(if[-_]?(version|lock)|ttl)$/i

/** Options that we do not know pass through, as Level expects, unless they look like a slip for one of `known`. */
export function checkSpelling(options: object, known: readonly string[]): void {
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue
    const meant = known.find((candidate) => resembles(name, candidate))
    if (meant) throw configError(`There is no option ${JSON.stringify(name)}. Did you mean "${meant}"?`)
  }
}

/**
 * A write would be made without a term that is misspelled. Only case and separators count as slips here, since hooks may
 * have options of their own that lie near a term, such as `version`.
 */
export function checkTerms(options: object): void {
  for (const name in options) {
    if (!LIKE_A_TERM.test(name) || TERMS.includes(name)) continue
    throw configError(`There is no option "${name}". A write takes ${TERMS.join(', ')}, spelled so.`)
  }
}

/** For a nested object, all of whose options are ours. */
export function checkNames(options: object, known: readonly string[], owner: string): void {
  const stranger = Object.keys(options).find((name) => !known.includes(name))
  if (stranger === undefined) return
  throw configError(`"${owner}" has no option ${JSON.stringify(stranger)}. It takes ${known.join(', ')}.`)
}

export function resembles(name: string, known: string): boolean {
  // Too many unrelated words lie next to a short one.
  const allowed = known.length >= 7 ? 2 : known.length >= 4 ? 1 : 0
  return isWithin(name.toLowerCase().replace(/[-_]/g, ''), known.toLowerCase(), allowed)
}

/**
 * An edit adds, drops or changes a letter, or swaps two neighbors. This stops at the bound, where damerau-levenshtein
 * fills a whole matrix: some 30 µs for each option of each iterator, against less than one.
 */
function isWithin(a: string, b: string, edits: number): boolean {
  if (a === b) return true
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false
  let at = 0
  while (a[at] === b[at]) at++
  const after = (inA: number, inB: number) => isWithin(a.slice(at + inA), b.slice(at + inB), edits - 1)
  return after(1, 0) || after(0, 1) || after(1, 1) || (a[at] === b[at + 1] && a[at + 1] === b[at] && after(2, 2))
}
