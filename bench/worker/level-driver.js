/** What the workloads need, for any `abstract-level` database. */
export function levelOperations(db) {
  return {
    put: (key, value) => db.put(key, value),
    get: (key) => db.get(key),
    batch: (operations, options) => db.batch(operations, options),
    scan: (gte, limit) => db.iterator({ gte, limit }).all(),
    async walk(gte, lt) {
      // The option is level's own. Without it, level cuts each page at 16 KiB.
      const iterator = db.iterator({ gte, lt, highWaterMarkBytes: 1024 * 1024 })
      let count = 0
      for (let page = await iterator.nextv(1000); page.length > 0; page = await iterator.nextv(1000)) {
        count += page.length
      }
      await iterator.close()
      return count
    },
    close: () => db.close(),
  }
}

export async function open({ directory }) {
  const { Level } = await import('level')
  const db = new Level(directory)
  await db.open()
  return { ...levelOperations(db), localGet: (key) => db.get(key) }
}
