import type { Key, Range } from './data.ts'

/** A node of an AVL tree that is ordered by `gte`, then `lt`. */
interface Node<T> extends Range {
  value: T
  left: Tree<T>
  right: Tree<T>
  height: number
  /** The highest `lt` in this subtree. */
  end: Key
}

type Tree<T> = Node<T> | undefined

/** A map from ranges, which may overlap, that finds those around a key in logarithmic time. */
export class RangeIndex<T> {
  #root: Tree<T>

  get(range: Range): T | undefined {
    let node = this.#root
    while (node) {
      const order = compare(range, node)
      if (order === 0) return node.value
      node = order < 0 ? node.left : node.right
    }
    return undefined
  }

  set(range: Range, value: T): void {
    this.#root = insert(this.#root, range, value)
  }

  delete(range: Range): void {
    this.#root = remove(this.#root, range)
  }

  /** Whether any range holds `key`. */
  covers(key: Key): boolean {
    let node = this.#root
    while (node && (key < node.gte || key >= node.lt)) {
      // If a range on the left ends after the key and yet lacks it, that one and all to its right begin after the key.
      node = key < node.gte || (node.left && key < node.left.end) ? node.left : node.right
    }
    return node !== undefined
  }

  /** Visits the value of each range that holds `key`. */
  match(key: Key, visit: (value: T) => void): void {
    match(this.#root, key, visit)
  }

  /** In order. */
  ranges(): Range[] {
    const ranges: Range[] = []
    const walk = (node: Tree<T>) => {
      if (!node) return
      walk(node.left)
      ranges.push({ gte: node.gte, lt: node.lt })
      walk(node.right)
    }
    walk(this.#root)
    return ranges
  }

  /** The least range that includes them all, if there are any. */
  span(): Range | undefined {
    return this.#root && { gte: first(this.#root).gte, lt: this.#root.end }
  }
}

function compare(a: Range, b: Range): number {
  if (a.gte !== b.gte) return a.gte < b.gte ? -1 : 1
  return a.lt < b.lt ? -1 : +(a.lt > b.lt)
}

function match<T>(tree: Tree<T>, key: Key, visit: (value: T) => void): void {
  for (let node = tree; node && key < node.end; node = node.right) {
    match(node.left, key, visit)
    if (key < node.gte) return
    if (key < node.lt) visit(node.value)
  }
}

function first<T>(node: Node<T>): Node<T> {
  return node.left ? first(node.left) : node
}

function insert<T>(node: Tree<T>, range: Range, value: T): Node<T> {
  if (!node) return { gte: range.gte, lt: range.lt, value, left: undefined, right: undefined, height: 1, end: range.lt }
  const order = compare(range, node)
  if (order < 0) node.left = insert(node.left, range, value)
  else if (order > 0) node.right = insert(node.right, range, value)
  else node.value = value
  return balance(node)
}

function remove<T>(node: Tree<T>, range: Range): Tree<T> {
  if (!node) return undefined
  const order = compare(range, node)
  if (order < 0) node.left = remove(node.left, range)
  else if (order > 0) node.right = remove(node.right, range)
  if (order !== 0) return balance(node)
  if (!node.left || !node.right) return node.left ?? node.right
  const next = first(node.right)
  next.right = remove(node.right, next)
  next.left = node.left
  return balance(next)
}

function heightOf<T>(node: Tree<T>): number {
  return node?.height ?? 0
}

function balance<T>(node: Node<T>): Node<T> {
  const { left, right } = node
  if (left && left.height > heightOf(right) + 1) {
    return raiseLeft(node, left.right && left.right.height > heightOf(left.left) ? raiseRight(left, left.right) : left)
  }
  if (right && right.height > heightOf(left) + 1) {
    const inner = right.left
    return raiseRight(node, inner && inner.height > heightOf(right.right) ? raiseLeft(right, inner) : right)
  }
  return measure(node)
}

function raiseLeft<T>(node: Node<T>, left: Node<T>): Node<T> {
  node.left = left.right
  left.right = measure(node)
  return measure(left)
}

function raiseRight<T>(node: Node<T>, right: Node<T>): Node<T> {
  node.right = right.left
  right.left = measure(node)
  return measure(right)
}

function measure<T>(node: Node<T>): Node<T> {
  const { left, right } = node
  node.height = 1 + Math.max(heightOf(left), heightOf(right))
  node.end = node.lt
  if (left && left.end > node.end) node.end = left.end
  if (right && right.end > node.end) node.end = right.end
  return node
}
