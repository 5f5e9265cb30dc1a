// The values of the names in prelude.d.ts, with the data that the fragments expect to find.
import { once } from 'node:events'
import { createServer } from 'node:http'
import express from 'express'
import { RingClient, RingLevel } from 'ring-level'

/** Its stores are in the current directory, and close when the test `t` ends. */
export async function prelude(t, code) {
  const web = createServer((_, response) => response.end('the app')).listen(0, '127.0.0.1')
  await once(web, 'listening')
  t.after(() => web.close().closeAllConnections())
  function open(name) {
    const store = new RingLevel(name, { parts: 2, services: { web: web.address().port } })
    t.after(() => store.close())
    return store
  }

  const db = open('db')
  const accounts = db.sublevel('accounts', { valueEncoding: 'json' })
  await Promise.all([db.put('config', 'old'), db.put('flag:dark', 'on'), accounts.put('ada', 25)])
  endWatchersOnceSynced(db)
  const emptyStores = ['restored', 'migrated'].filter((name) => code.includes(`${name}.`))

  return {
    RingLevel,
    RingClient,
    db,
    ...Object.fromEntries(emptyStores.map((name) => [name, open(name)])),
    accounts,
    ledger: db.sublevel('ledger'),
    app: express(),
    today: '2030-01-01',
    html: '<p>About</p>',
    secret: 'not a secret',
    edit: (value) => `${value}, edited`,
    compute: async () => 'computed',
  }
}

/** The manual's loops would wait for changes for ever. */
function endWatchersOnceSynced(db) {
  const watch = db.watch.bind(db)
  db.watch = (options) => {
    const watcher = watch(options)
    return {
      get cursor() {
        return watcher.cursor
      },
      async *[Symbol.asyncIterator]() {
        for await (const event of watcher) {
          yield event
          if (event.type === 'synced') return
        }
      },
    }
  }
}
