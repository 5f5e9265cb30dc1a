import assert from 'node:assert/strict'
import net from 'node:net'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import { loneStore, mount, onCluster, onLoneStore, until } from './support.js'

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))
const escaped = (bytes) => bytes.toString('hex').replace(/../g, '%$&')
const puts = (keys, value = 'v') => keys.map((key) => ({ type: 'put', key, value }))

test('keys and values are bytes, whatever the encodings of the database', async (t) => {
  const { db, get, put, del, call } = await mount(t, loneStore(t, { keyEncoding: 'hex', valueEncoding: 'json' }))
  const path = `/kv/${escaped(EVERY_BYTE)}`
  assert.equal((await put(path, EVERY_BYTE)).status, 201)
  assert.deepEqual((await get(path)).bytes, EVERY_BYTE)
  assert.deepEqual(await db.get(EVERY_BYTE.toString('hex'), { valueEncoding: 'buffer' }), EVERY_BYTE)
  const head = await call('HEAD', path)
  assert.deepEqual([head.status, head.headers['content-length'], head.text], [200, '256', ''])
  assert.equal((await del(path)).status, 204)
  const gone = await get(path)
  assert.deepEqual([gone.status, gone.json.code], [404, 'RING_NOT_FOUND'])

  const keys = ['', '../status', 'a+b', 'a//b/', 'a\\b']
  for (const key of keys) await put(`/kv/${key}`, '')
  assert.deepEqual(await db.keys({ keyEncoding: 'utf8' }).all(), keys)
  assert.equal((await get('/kv/a+b')).status, 200)
})

test('a PUT gives the ETag that a GET then has', async (t) => {
  const { get, put } = await onLoneStore(t)
  for (const path of ['/kv/a', '/kv/a?ttl=60000']) {
    assert.equal((await put(path, '1')).headers.etag, (await get('/kv/a')).headers.etag)
  }
})

test('an increment gives its sum, and refuses what it would have to ignore', async (t) => {
  const { db, call, get } = await mount(t, loneStore(t, { valueEncoding: 'msgpack' }))
  const increment = (path, options) => call('POST', `/increment/${path}`, options)
  const sums = []
  for (const search of ['?ttl=60000', '?by=+5', '?by=-8']) sums.push((await increment(`a%2Fb/c${search}`)).json.value)
  assert.deepEqual(sums, [1, 6, -2])
  await db.put('text', 'ten')
  const refused = await Promise.all([
    ...['a/b/c?by=0.5', 'a/b/c?by=', 'a/b/c?by=9007199254740993', 'a/b/c?amount=2', 'text'].map((path) =>
      increment(path),
    ),
    increment('a/b/c', { body: '5' }),
    increment('a/b/c', { headers: { 'If-Match': '*' } }),
  ])
  assert.deepEqual(new Set(refused.map(({ status }) => status)), new Set([400]))
  assert.equal((await get('/increment/a/b/c')).status, 405)
  const { text, headers } = await get('/kv/a/b/c')
  assert.deepEqual([text, headers['ring-expires-at'] > Date.now()], ['-2', true])
})

test('a count takes a range and a limit', async (t) => {
  const { db, get } = await onLoneStore(t)
  await db.batch(puts(['a:1', 'a:2', 'a:3', 'b']))
  const searches = ['', '?prefix=a:', '?prefix=a:&gt=a:1', '?limit=3', '?gt=z&lt=a']
  const answers = await Promise.all(searches.map((search) => get(`/count${search}`)))
  assert.deepEqual(
    answers.map(({ json }) => json.count),
    [4, 3, 2, 3, 0],
  )
  assert.equal((await get('/count?match=a*')).status, 400)
})

test('conditions follow HTTP', async (t) => {
  const { db, get, put, del } = await onLoneStore(t)
  for (const tag of ['*', '"0"', '"1"']) assert.equal((await put('/kv/a', 'x', { 'If-Match': tag })).status, 412)
  assert.equal((await put('/kv/a', '1', { 'If-None-Match': '*' })).status, 201)
  const { etag } = (await get('/kv/a')).headers
  const { version } = await db.getEntry('a')
  assert.equal(etag, `"${version}"`)
  assert.equal((await get('/kv/a', { 'If-None-Match': `"x,y", W/${etag}` })).status, 304)
  assert.equal((await get('/kv/a', { 'If-Match': '"x"' })).status, 412)

  const failing = [
    { 'If-None-Match': '*' },
    { 'If-None-Match': etag },
    { 'If-Match': `W/${etag}` },
    { 'If-Match': '"99999"' },
  ]
  for (const headers of failing) {
    for (const answer of [await put('/kv/a', 'x', headers), await del('/kv/a', headers)]) {
      assert.deepEqual([answer.status, answer.headers.etag, answer.json.version], [412, etag, version])
    }
  }
  for (const tag of ['', 'abc', '"1', '*, "1"'])
    assert.equal((await put('/kv/a', 'x', { 'If-Match': tag })).status, 400)
  assert.equal(await db.get('a'), '1')

  assert.equal((await put('/kv/a', '2', { 'If-Match': `"99999", ${etag}` })).status, 204)
  const any = await Promise.all([1, 2, 3, 4].map(() => put('/kv/a', '3', { 'If-Match': '*' })))
  assert.deepEqual(new Set(any.map(({ status }) => status)), new Set([204]))
  const bare = { 'If-Match': String((await db.getEntry('a')).version) }
  const race = await Promise.all([1, 2, 3, 4].map(() => put('/kv/a', '4', bare)))
  assert.deepEqual(race.map(({ status }) => status).sort(), [204, 412, 412, 412])
})

test('a ttl is shown, and ends the key', async (t) => {
  const { db, get, put, batch } = await onLoneStore(t)
  await put('/kv/long?ttl=3600000', 'v')
  assert.equal(Number((await get('/kv/long')).headers['ring-expires-at']), (await db.getEntry('long')).expiresAt)
  assert.equal((await put('/kv/a?ttl=20', 'v')).status, 201)
  assert.equal(
    (await batch([...puts(['b']), { type: 'put', key: 'c', value: '', ttl: 3_600_000 }], '?ttl=20')).status,
    204,
  )
  await until(async () => (await db.keys().all()).join() === 'c,long')
})

test('an expiry can be given as a moment, but not together with a ttl', async (t) => {
  const { db, put, batch } = await onLoneStore(t)
  const moment = Date.now() + 3_600_000
  await put(`/kv/a?expiresAt=${moment}`, 'v')
  await batch(puts(['b']), `?expiresAt=${moment}`)
  await batch([{ type: 'put', key: 'c', value: '', expiresAt: moment }], '?ttl=20')
  for (const key of ['a', 'b', 'c']) assert.equal((await db.getEntry(key)).expiresAt, moment)
  assert.equal((await put(`/kv/d?expiresAt=${moment}&ttl=5`, 'v')).status, 400)
  assert.equal((await batch([{ type: 'put', key: 'd', value: '', expiresAt: moment, ttl: 5 }])).status, 400)
})

test('a request that is not understood changes nothing', async (t) => {
  const { db, get, put, call } = await onLoneStore(t)
  for (const rest of ['?tll=5', '?ttl=0', '?ttl=5s', '?ttl=', '?ttl=1&ttl=2', '?ttl=9000000000000000', '%', '%zz']) {
    const { status, json } = await put(`/kv/a${rest}`, 'v')
    assert.deepEqual([status, json.code], [400, 'RING_BAD_REQUEST'], rest)
  }
  assert.equal((await put('/kv/a', 'v', { 'Content-Encoding': 'gzip' })).status, 415)
  assert.equal((await put(`/kv/${'k'.repeat(8193)}`, 'v')).status, 413)
  for (const search of ['limit=0', 'limit=10001', 'reverse=maybe', 'page=x']) {
    assert.equal((await get(`/kv?${search}`)).status, 400, search)
  }
  assert.equal((await get('/keys')).json.code, 'RING_NO_ROUTE')
  const { status, headers } = await call('DELETE', '/kv')
  assert.deepEqual([status, headers.allow], [405, 'GET, HEAD'])
  assert.deepEqual(await db.keys().all(), [])
})

test('ranges come in pages, both ways', async (t) => {
  const { db, get } = await onLoneStore(t)
  await db.batch(puts(['', 'a', 'a b', 'ab', 'b', 'c']))
  await db.put(Buffer.of(0xff, 0xff), Buffer.of(0xfe), { keyEncoding: 'buffer', valueEncoding: 'buffer' })
  const pages = async (search, page = '') => {
    const { entries, next } = (await get(`/kv?${search}${page}`)).json
    return [
      entries.map(({ key, keyBase64 }) => key ?? keyBase64),
      ...(next ? await pages(search, `&page=${next}`) : []),
    ]
  }
  assert.deepEqual(await pages('lte=a&limit=1'), [[''], ['a']])
  assert.deepEqual(await pages('limit=3'), [['', 'a', 'a b'], ['ab', 'b', 'c'], ['//8=']])
  assert.deepEqual(await pages('gt=a&lt=c&limit=2&reverse'), [['b', 'ab'], ['a b']])
  assert.deepEqual(await pages('prefix=a&gte=a+b'), [['a b', 'ab']])
  assert.deepEqual(await pages('prefix=a&gte=c'), [[]])
  assert.deepEqual((await get('/kv?prefix=%FF')).json, { entries: [{ keyBase64: '//8=', valueBase64: '/g==' }] })
  assert.deepEqual((await get('/kv?prefix=b&values=false')).json, { entries: [{ key: 'b' }] })

  await db.batch(puts(['x1', 'x2', 'x3'], 'v'.repeat(600_000)))
  assert.deepEqual(await pages('prefix=x'), [['x1', 'x2'], ['x3']])
})

test('a batch is all or nothing, and names what is wrong with it', async (t) => {
  const { db, get, batch, call } = await onLoneStore(t)
  const body = `\uFEFF[\r\n{"type":"put","key":"é","value":"1"},\r\n{"type":"put","keyBase64":"/w==","valueBase64":"_g"}]\r\n`
  assert.equal((await call('POST', '/batch', { body })).status, 204)
  assert.deepEqual((await get('/kv/%FF')).bytes, Buffer.of(0xfe))

  const { status, json } = await batch([...puts(['new']), { type: 'del', keyBase64: '/w==', ifVersion: 0 }])
  assert.deepEqual([status, json.keyBase64, `"${json.version}"`], [409, '/w==', (await get('/kv/%FF')).headers.etag])
  for (const bad of [
    null,
    { type: 'get', key: 'a' },
    { type: 'put', key: 'a' },
    { type: 'put', key: 'a', value: 1 },
    { type: 'put', key: 'a', value: '\ud800' },
    { type: 'put', key: 'a', valueBase64: 'no base64!' },
    { type: 'put', key: 'a', keyBase64: 'YQ==', value: '' },
    { type: 'del', key: 'a', ifversion: 1 },
    { type: 'del', key: 'a', ifVersion: null },
  ]) {
    const answer = await batch([...puts(['new']), bad])
    assert.deepEqual([answer.status, answer.json.index], [400, 1], JSON.stringify(bad))
  }
  for (const body of ['', '{}', '[', Buffer.of(0xff)])
    assert.equal((await call('POST', '/batch', { body })).status, 400)
  assert.equal(await db.has('new'), false)
  assert.equal((await batch([{ type: 'del', key: 'é', ifVersion: (await db.getEntry('é')).version }])).status, 204)
  assert.equal(await db.has('é'), false)
})

test('an unknown outcome has a status of its own', async (t) => {
  const { cluster, get, put, del } = await onCluster(t)
  await put('/kv/a', '1')
  assert.deepEqual((await get('/healthz')).json, { ready: true })
  cluster.network.isolate('gateway')
  const unknown = await del('/kv/a?timeout=1000')
  assert.deepEqual([unknown.status, unknown.json.code], [504, 'RING_OUTCOME_UNKNOWN'])
  const [unsent, health] = await Promise.all([put('/kv/a?timeout=50', '3'), get('/healthz')])
  assert.deepEqual([unsent.status, unsent.json.code, unsent.headers['retry-after']], [503, 'RING_TIMEOUT', '1'])
  assert.equal(health.status, 503)
})

test("without onError, the cause of a 500 goes to the database's logger", async (t) => {
  const errors = []
  const logger = { debug() {}, info() {}, warn() {}, error: ({ cause }) => errors.push(cause) }
  const { db, put } = await onLoneStore(t, {}, { logger })
  db.hooks.prewrite.add(() => {
    throw new Error('private')
  })
  assert.deepEqual([(await put('/kv/a', '1')).status, errors], [500, ['private']])
})

test("a hook's error goes to onError and not to the caller", async (t) => {
  const errors = []
  const { db, put, get } = await onLoneStore(t, { onError: (error) => errors.push(error) })
  db.hooks.prewrite.add(() => {
    throw new Error('private')
  })
  const { status, text } = await put('/kv/a', '1')
  assert.deepEqual([status, text.includes('private'), errors[0].cause.message], [500, false, 'private'])
  await db.close()
  assert.equal((await get('/kv/a')).json.code, 'RING_CLOSED')
})

test('pipelined requests take effect in their order', async (t) => {
  const { db, url } = await onLoneStore(t)
  const { host, port } = new URL(url)
  const request = (method, key, rest = '\r\n') => `${method} /kv/${key} HTTP/1.1\r\nHost: ${host}\r\n${rest}`
  const round = (key) =>
    request('PUT', key, 'Content-Length: 1\r\n\r\nx') + request('GET', key) + request('DELETE', key)
  const socket = net.connect(port, '127.0.0.1')
  socket.write(round('a') + round('b') + request('GET', 'b', 'Connection: close\r\n\r\n'))
  assert.deepEqual((await text(socket)).match(/(?<=HTTP\/1.1 )\d+/g).map(Number), [201, 200, 204, 201, 200, 204, 404])
  assert.deepEqual(await db.keys().all(), [])
})

test('what HTTP allows but would not do as meant is refused', async (t) => {
  const { db, put, get } = await onLoneStore(t)
  await db.put('a', '1')
  assert.equal((await put('/kv/a', '2', { 'If-None-Match': '"*"' })).status, 400)
  assert.equal((await put('/kv/a', '2', { 'Transfer-Encoding': 'gzip, chunked' })).status, 400)
  assert.equal((await get('/watch?initial&from=x')).status, 400)
  assert.equal(await db.get('a'), '1')
})

test('of several PUTs of a new key exactly one has created it, and each gives its ETag', async (t) => {
  const { get, put } = await mount(t, loneStore(t))
  const race = await Promise.all(['1', '2', '3', '4'].map((value) => put('/kv/a', value)))
  assert.deepEqual(race.map(({ status }) => status).sort(), [201, 204, 204, 204])
  const { text, headers } = await get('/kv/a')
  assert.equal(race[text - 1].headers.etag, headers.etag)
})

test('a request target may be in absolute form, and then its host is the one that counts', async (t) => {
  const { url, get, put } = await mount(t, loneStore(t))
  assert.equal((await put(`${url}/kv/a/../b?ttl=60000`, '1')).status, 201)
  assert.equal((await get('/kv/a/../b')).text, '1')
  assert.equal((await get(url.toUpperCase())).status, 200)
  assert.equal((await get('http://elsewhere.test/kv/a/../b')).status, 403)
})
