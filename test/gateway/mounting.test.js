import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { test } from 'node:test'
import { createGateway } from '../../lib/gateway/index.ts'
import { PAGE_FILES } from '../../lib/gateway/page.ts'
import { TYPESCRIPT_FLAGS } from '../typescript/flags.js'
import { listen, loneStore } from './support.js'

test('under a prefix, other paths go on to the application', async (t) => {
  const gateway = createGateway(loneStore(t), { prefix: '/ops/ring/' })
  const { get, put } = await listen(t, (request, response) => gateway(request, response, () => response.end('app')))
  await put('/ops/ring/kv/a', '1')
  assert.equal((await get('/ops/ring/kv/a')).text, '1')
  assert.equal((await get('/ops/ring')).headers.location, './ring/')
  for (const path of ['/kv/a', '/ops/ringing']) assert.equal((await get(path)).text, 'app')
  await gateway.close()
  assert.equal((await get('/ops/ring/kv/a')).json.code, 'RING_CLOSED')
})

test('behind middleware that strips the prefix and reads bodies', async (t) => {
  const db = loneStore(t)
  const gateway = createGateway(db)
  const { get, put } = await listen(t, async (request, response) => {
    await request.toArray()
    gateway(
      Object.assign(request, { originalUrl: request.url, url: request.url.slice('/ring'.length) || '/' }),
      response,
    )
  })
  assert.equal((await get('/ring')).headers.location, './ring/')
  assert.equal((await get('/ring/')).status, 200)
  assert.match((await put('/ring/kv/a', 'lost')).json.message, /before any body parser/)
  assert.equal(await db.has('a'), false)
})

test('importing ring-level loads nothing of the gateway', () => {
  const loads = (entry) => {
    const script = `
      import { createRequire } from 'node:module'
      await import(${JSON.stringify(new URL(entry, import.meta.url))})
      console.log(Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('prom-client')))`
    return JSON.parse(execFileSync(process.execPath, [...TYPESCRIPT_FLAGS, '--input-type=module', '-e', script]))
  }
  assert.deepEqual([loads('../../lib/index.ts'), loads('../../lib/gateway/index.ts')], [false, true])
})

test("each of the page's files is served", async (t) => {
  const { get } = await listen(t, createGateway(loneStore(t)))
  for (const { path } of PAGE_FILES) assert.equal((await get(path)).status, 200, path)
})
