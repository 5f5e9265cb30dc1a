// The child process of the tests on real disks.
import { RingLevel } from 'ring-level'
import { serve } from '../../docs/examples/demo/child.js'

let db

serve({
  open(location, options) {
    db = new RingLevel(location, options)
    return db.open()
  },
  close: () => db.close(),
  status: () => db.cluster.status(),
  batch: (writes) => db.batch(writes),
  getEach: (keys, options) => Promise.all(keys.map((key) => db.get(key, options))),
  scan: (options) => db.iterator(options).all(),
})
