/** Returns a `put` that gathers callers' writes and hands them to the next free lane, as a Map of keys to values. */
export function grouping(lanes, largest) {
  const free = [...lanes]
  const groups = []
  let scheduled = false

  function dispatch() {
    scheduled = false
    while (free.length > 0 && groups.length > 0) {
      const lane = free.pop()
      const { writes, resolve, reject } = groups.shift()
      lane(writes)
        .then(resolve, reject)
        .then(() => {
          free.push(lane)
          schedule()
        })
    }
  }

  function schedule() {
    if (!scheduled) process.nextTick(dispatch)
    scheduled = true
  }

  return (key, value) => {
    let group = groups.at(-1)
    if (!group || group.writes.size >= largest) {
      group = { writes: new Map() }
      group.done = new Promise((resolve, reject) => Object.assign(group, { resolve, reject }))
      groups.push(group)
      schedule()
    }
    group.writes.set(key, value)
    return group.done
  }
}
