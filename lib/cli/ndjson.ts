import { badLine, type Line } from './lines.ts'

const EXAMPLE = 'Write one record to a line, like {"key":"a","value":1}'

/** A line's fields under their names in lower case, or nothing for a blank line. */
export function fieldsOf({ text, line }: Line): Map<string, unknown> | undefined {
  const json = text.trim()
  if (json === '') return undefined
  if (json.startsWith('[')) throw badLine(line, `is not a JSON object but a list. ${EXAMPLE}, as jq -c '.[]' does`)
  if (!json.startsWith('{')) throw badLine(line, `is not a JSON object. ${EXAMPLE}`)
  let object: object
  try {
    object = JSON.parse(json)
  } catch {
    throw badLine(line, `is not valid JSON, or is cut short. ${EXAMPLE}`)
  }
  const fields = new Map<string, unknown>()
  for (const [given, value] of Object.entries(object)) {
    const name = given.toLowerCase()
    if (fields.has(name)) throw badLine(line, `has ${JSON.stringify(name.slice(0, 40))} twice. Keep one.`)
    fields.set(name, value)
  }
  return fields
}

export function keyOf(fields: Map<string, unknown>, line: number): string {
  const key = fields.get('key')
  if (key === undefined) throw badLine(line, `has no "key". ${EXAMPLE}`)
  if (typeof key !== 'string') throw badLine(line, 'has a "key" that is not a string. Put it in quotes.')
  return wellFormed(key, line)
}

export function requiredValue(fields: Map<string, unknown>, line: number): unknown {
  if (!fields.has('value')) throw badLine(line, `has no "value". ${EXAMPLE}`)
  return fields.get('value')
}

/** Half of a surrogate pair would be stored as U+FFFD, and two keys could become one. */
export function wellFormed(text: string, line: number): string {
  if (!text.isWellFormed()) throw badLine(line, 'has half of a surrogate pair, which UTF-8 cannot hold.')
  return text
}
