/** `graph` maps each vertex to its edges, { to, kind }. Returns a short cycle as [{ from, kind }], if there is one. */
export function findCycle(graph) {
  const finished = new Set()
  const onPath = new Set()
  for (const root of graph.keys()) {
    const path = finished.has(root) ? [] : [{ vertex: root, next: 0 }]
    while (path.length > 0) {
      const top = path.at(-1)
      onPath.add(top.vertex)
      const edge = graph.get(top.vertex)[top.next++]
      if (!edge) {
        finished.add(top.vertex)
        onPath.delete(top.vertex)
        path.pop()
      } else if (onPath.has(edge.to)) return shortestCycle(graph, top.vertex)
      else if (!finished.has(edge.to)) path.push({ vertex: edge.to, next: 0 })
    }
  }
  return undefined
}

function shortestCycle(graph, origin) {
  const reachedBy = new Map()
  const queue = [origin]
  for (const from of queue) {
    for (const { to, kind } of graph.get(from)) {
      if (reachedBy.has(to)) continue
      reachedBy.set(to, { from, kind })
      queue.push(to)
    }
    if (reachedBy.has(origin)) break
  }
  const cycle = [reachedBy.get(origin)]
  while (cycle[0].from !== origin) cycle.unshift(reachedBy.get(cycle[0].from))
  return cycle
}
