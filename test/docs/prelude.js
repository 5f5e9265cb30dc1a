// The values of the names in prelude.d.ts, with the data that the fragments expect to find.
import { createReadStream, createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import express from 'express'
import { Level } from 'level'
import { RingLevel } from 'ring-level'
import { createCluster } from 'ring-level/testing'

/** Its stores are in the current directory, and close when the test `t` ends. */
export async function prelude(t) {
  const stores = ['db', 'restored', 'migrated'].map((name) => new RingLevel(name, { parts: 2 }))
  t.after(() => Promise.all(stores.map((store) => store.close())))
  const [db, restored, migrated] = stores
  const accounts = db.sublevel('accounts', { valueEncoding: 'json' })
  await Promise.all([db.put('config', 'old'), db.put('flag:dark', 'on'), accounts.put('ada', 25)])

  // The manual's loop would wait for changes for ever.
  const watch = db.watch.bind(db)
  db.watch = async function* (options) {
    for await (const event of watch(options)) {
      yield event
      if (event.type === 'synced') return
    }
  }

  return {
    createCluster,
    pipeline,
    createReadStream,
    createWriteStream,
    Level: class extends Level {
      constructor(location) {
        super(location)
        stores.push(this)
      }
    },
    db,
    restored,
    migrated,
    accounts,
    ledger: db.sublevel('ledger'),
    app: express(),
    id: 'transfer-1',
    today: '2030-01-01',
    html: '<p>About</p>',
    secret: 'not a secret',
    edit: (value) => `${value}, edited`,
    compute: async () => 'computed',
  }
}
