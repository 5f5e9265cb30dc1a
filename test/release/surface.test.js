import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { exportsOf, hasDocComment, membersOf, reachableFrom } from './declarations.js'
import { ENTRIES, surface } from './surface.js'

const pinned = (name) => JSON.parse(readFileSync(new URL(name, import.meta.url), 'utf8'))
const present = await surface()

// What is in surface.json is promised. Add to it on purpose, and take nothing out before a new major version.
test('the exports, options, error codes, flags and routes are the ones promised', () => {
  assert.deepEqual(present, pinned('surface.json'))
})

/** What `old` has and `now` lacks. A string is a list of words. */
function lost(old, now, path) {
  if (typeof old === 'number') return old === now ? [] : [path]
  if (typeof old === 'string') return lost(old.split(' '), now?.split(' '), path)
  if (Array.isArray(old)) return old.filter((word) => !now?.includes(word)).map((word) => `${path} ${word}`)
  return Object.entries(old).flatMap(([name, inner]) => lost(inner, now?.[name], `${path}/${name}`))
}

// Unlike surface.json, this file is never written again.
test('nothing that the first release promised is missing', () => {
  assert.deepEqual(lost(pinned('first-surface.json'), present, ''), [])
})

test('every export has a doc comment, and so has every member of a type that users can reach', () => {
  const entries = [...ENTRIES.values()]
  // Keyv and express-session call these, and describe them.
  const reached = reachableFrom(entries).filter(({ name }) => !['KeyvRingLevel', 'SessionStore'].includes(name))
  const members = reached.flatMap((declaration) => {
    const own = membersOf(declaration).filter(({ kind }) => kind !== 'constructor')
    // An editor shows the first overload's comment for the others.
    const first = own.filter((member) => member === own.find(({ key }) => key.name === member.key.name))
    return first.map((member) => ({ name: `${declaration.name}.${member.key.name}`, statement: member }))
  })
  const bare = [...entries.flatMap(exportsOf), ...members].filter(({ statement }) => !hasDocComment(statement))
  assert.deepEqual(
    bare.map(({ name }) => name),
    [],
  )
  assert.ok(members.length > 300)
})
