// Finds the mutants of one file in its syntax tree.
import { parse } from '@babel/parser'

const COMPARISONS = { '<': '<=', '<=': '<', '>': '>=', '>=': '>', '===': '!==', '!==': '===' }
const SWAPS = {
  ...COMPARISONS,
  ...{ '+': '-', '-': '+', '+=': '-=', '-=': '+=', '++': '--', '--': '++' },
  ...{ '&&': '||', '||': '&&', '||=': '&&=', '&&=': '||=' },
}
const METHODS = new Map(Object.entries({ min: 'max', max: 'min', some: 'every', every: 'some' }))
const TYPE_FIELDS = ['typeAnnotation', 'typeParameters', 'typeArguments', 'returnType']
const TYPES = ['TSInterfaceDeclaration', 'TSTypeAliasDeclaration']
/** Calls that only check or count what the code around them does. */
const CHECKS = ['invariant', 'rare']
const JUMPS = ['BreakStatement', 'ContinueStatement', 'ThrowStatement']

const oneLine = (text) => text.replace(/\s+/g, ' ')
const isLogical = (node) => node.type === 'LogicalExpression' && node.operator !== '??'

function isExempt(node) {
  if (node.type === 'ExpressionStatement') return isExempt(node.expression)
  if (node.type === 'IfStatement') return !node.alternate && node.consequent.expression?.callee?.name === 'rare'
  if (node.type === 'NewExpression') return /Error$/.test(node.callee.name)
  return TYPES.includes(node.type) || (node.type === 'CallExpression' && CHECKS.includes(node.callee.name))
}

/** Calls `visit` with each node, its parent, and the name of the function, method or constant that it lies in. */
function walk(node, parent, outerName, visit) {
  if (isExempt(node)) return
  const named = /^(Class(Private)?(Method|Property)|FunctionDeclaration|VariableDeclarator)$/.test(node.type)
  const id = node.key?.id ?? node.key ?? node.id
  const name = outerName ?? (named ? id.name : undefined)
  visit(node, parent, name ?? '')
  for (const [field, value] of Object.entries(node)) {
    if (TYPE_FIELDS.includes(field)) continue
    for (const child of [value].flat()) if (typeof child?.type === 'string') walk(child, node, name, visit)
  }
}

function swappedOperator(node, parent, source) {
  const swap = SWAPS[node.operator]
  if (!swap || node.type === 'UnaryExpression') return []
  const text = ({ start, end }) => source.slice(start, end)
  if (node.type === 'UpdateExpression') return [node.prefix ? swap + text(node.argument) : text(node.argument) + swap]
  const operand = (side) => (side.extra?.parenthesized || isLogical(side) ? `(${text(side)})` : text(side))
  const swapped = `${operand(node.left)} ${swap} ${operand(node.right)}`
  return [isLogical(node) && isLogical(parent) ? `(${swapped})` : swapped]
}

/** An operand of && or || is forced only to the value that takes it out, and a loop is never made endless. */
function forcedCondition(node, parent) {
  if (!parent || node.type === 'BooleanLiteral') return []
  if (isLogical(parent)) return node.operator === parent.operator ? [] : [`${parent.operator === '&&'}`]
  if (parent.test === node && /^(While|DoWhile|For)Statement$/.test(parent.type)) return ['false']
  const isTest = parent.test === node && parent.type !== 'SwitchCase'
  return isTest || isLogical(node) || node.operator in COMPARISONS ? ['true', 'false'] : []
}

/** Deleting the only statement under an `if` would repeat the mutant that forces its condition to false. */
function deletedStatement(node, parent) {
  const isJump = JUMPS.includes(node.type) || (node.type === 'ReturnStatement' && !node.argument)
  const repeats = parent?.type === 'IfStatement' && !parent.alternate
  return (isJump || node.type === 'ExpressionStatement') && !repeats ? ['{}'] : []
}

function otherValue(node, source) {
  if (node.type === 'BooleanLiteral') return [`${!node.value}`]
  if (node.type === 'UnaryExpression' && node.operator === '!') return [`!${source.slice(node.start, node.end)}`]
  const other = /MemberExpression$/.test(node.type) && !node.computed && METHODS.get(node.property.name)
  return other ? [source.slice(node.start, node.property.start) + other] : []
}

/** `within`, `original`, `replacement` and `nth` name a mutant whatever line it moves to. */
export function mutantsOf(file, source) {
  const mutants = []
  const counts = new Map()
  const statementStarts = new Set()
  const { program } = parse(source, { sourceType: 'module', plugins: ['typescript'], attachComment: false })
  walk(program, undefined, undefined, (node, parent, within) => {
    const { start, end } = node
    if (node.type === 'ExpressionStatement') statementStarts.add(start)
    for (const text of [
      ...swappedOperator(node, parent, source),
      ...forcedCondition(node, parent),
      ...deletedStatement(node, parent),
      ...otherValue(node, source),
    ]) {
      const name = { file, within, original: oneLine(source.slice(start, end)), replacement: oneLine(text) }
      const nth = (counts.get(keyOf(name)) ?? 0) + 1
      counts.set(keyOf(name), nth)
      // Without semicolons, a line that begins with a bracket would call the line before it.
      const guard = text.startsWith('(') && statementStarts.has(start) ? 'void 0, ' : ''
      mutants.push({ ...name, nth, line: node.loc.start.line, start, end, text: guard + text })
    }
  })
  return mutants
}

export const keyOf = ({ file, within, original, replacement, nth = 1 }) =>
  JSON.stringify([file, within, original, replacement, nth])

export const applied = ({ start, end, text }, source) => source.slice(0, start) + text + source.slice(end)
