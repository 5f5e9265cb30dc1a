// The types that users can reach from the package's entry points, read from the built declarations.
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { parse } from '@babel/parser'

const files = new Map()

/** Its own declarations and the names that it takes from other files of ours, and which of both it exports. */
function load(path) {
  if (files.has(path)) return files.get(path)
  const file = { own: new Map(), taken: new Map(), exported: new Set() }
  const { program } = parse(readFileSync(path, 'utf8'), {
    sourceType: 'module',
    plugins: [['typescript', { dts: true }]],
  })
  for (const statement of program.body) {
    const node = statement.declaration ?? statement
    const isExport = statement.type === 'ExportNamedDeclaration'
    const { id } = node.declarations?.[0] ?? node
    if (id) file.own.set(id.name, { name: id.name, node, statement, path })
    if (id && isExport) file.exported.add(id.name)
    for (const { local, imported = local, exported } of statement.specifiers ?? []) {
      if (exported) file.exported.add(exported.name)
      if (!statement.source?.value.startsWith('.')) continue
      const from = join(dirname(path), statement.source.value.replace(/\.[jt]s$/, '.d.ts'))
      file.taken.set((exported ?? local).name, [from, imported.name])
    }
  }
  files.set(path, file)
  return file
}

/** Nothing for a type of Node, of TypeScript or of another package. */
function resolve(path, name) {
  const { own, taken } = load(path)
  return own.get(name) ?? (taken.has(name) ? resolve(...taken.get(name)) : undefined)
}

const isInternal = (node) => ['private', 'protected'].includes(node.accessibility) || node.static || node.computed

function* within(node) {
  if (!node?.type || isInternal(node)) return
  yield node
  // What a base class is constructed with is no concern of users.
  const children = node.type === 'TSConstructorType' ? [node.typeAnnotation] : Object.values(node).flat()
  for (const child of children) yield* within(child)
}

const referredBy = (node) => (node.typeName ?? node.superClass ?? node.expression ?? node.exprName)?.name

export function exportsOf(entry) {
  return [...load(entry).exported].map((name) => resolve(entry, name))
}

/** The exports, and every declaration that they name, however far down. */
export function reachableFrom(entries) {
  const reached = new Set(entries.flatMap(exportsOf))
  for (const { node, path } of reached) {
    for (const child of within(node)) {
      const declaration = resolve(path, referredBy(child))
      if (declaration) reached.add(declaration)
    }
  }
  return [...reached]
}

/** The public members that are written in a declaration itself. */
export function membersOf({ node }) {
  return (node.body?.body ?? []).filter((member) => member.key?.name && !isInternal(member))
}

/** With those that it inherits from our own types, and with those of nested objects as `outer.inner`. */
export function fieldsOf({ node, path }) {
  const inherited = (reference) => {
    const declaration = resolve(path, referredBy(reference))
    return declaration ? fieldsOf(declaration) : []
  }
  const ofMember = ({ key, typeAnnotation, type }) => {
    const nested = type === 'TSPropertySignature' ? ofType(typeAnnotation.typeAnnotation, false) : []
    return [key.name, ...nested.map((name) => `${key.name}.${name}`)]
  }
  function ofType(type, follows) {
    if (type.types) return type.types.flatMap((one) => ofType(one, follows))
    if (type.type === 'TSTypeLiteral') return type.members.filter(({ key }) => key?.name).flatMap(ofMember)
    if (type.type === 'TSTypeReference') return follows ? inherited(type) : []
    const inner = type.elementType ?? type.typeAnnotation
    return inner && type.type !== 'TSFunctionType' ? ofType(inner, follows) : []
  }
  if (node.type === 'TSTypeAliasDeclaration') return ofType(node.typeAnnotation, true)
  const bases = node.superClass ? [node] : (node.extends ?? [])
  return [...membersOf({ node }).flatMap(ofMember), ...bases.flatMap(inherited)]
}

/** Whether an editor has something to show for it. */
export function hasDocComment({ leadingComments = [] }) {
  return leadingComments.some(({ type, value }) => type === 'CommentBlock' && value.startsWith('*'))
}
