import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { test } from 'node:test'
import { RingLevel } from '../../lib/index.ts'
import { MemoryNetwork } from '../../lib/testing/index.ts'
import { exportLines } from '../sim/export-text.js'
import { flawsOf, needed, textOf, untilText, visit } from './browser.js'
import { found, listen, mount, newPath, onCluster, onLoneStore, until } from './support.js'

const PHONE = { width: 390, height: 844 }
const DESK = { width: 1360, height: 900 }

async function onMembers(t, given, options) {
  const network = new MemoryNetwork()
  const members = given.map((member, at) => ({ ...member, address: `n${at}` }))
  const nodes = await found(t, members, ({ address, zone }) => ({
    ...options,
    zone,
    transport: network.transport(address),
  }))
  return { nodes, network, ...(await visit(t, (await mount(t, nodes[0])).url)) }
}

/** On a phone and on a desk, by day and by night. */
async function assertLegible(page) {
  for (const viewport of [{ ...PHONE, width: 320 }, PHONE, { ...DESK, width: 800 }, DESK]) {
    await page.setViewportSize(viewport)
    for (const colorScheme of ['dark', 'light']) {
      await page.emulateMedia({ colorScheme, reducedMotion: 'reduce' })
      assert.deepEqual(await flawsOf(page), [], `${viewport.width} px, ${colorScheme}`)
    }
  }
}

/** The member whose card a half is drawn inside, by where both are on the screen. */
function seatOf(page, half) {
  return page.evaluate((half) => {
    const chip = [...document.querySelectorAll('.chip')].find(({ dataset }) => dataset.half === half)
    const inner = chip?.getBoundingClientRect()
    return [...document.querySelectorAll('.member')].find((member) => {
      const { left, right, top, bottom } = member.getBoundingClientRect()
      return inner?.left >= left && inner.right <= right && inner.top >= top && inner.bottom <= bottom
    })?.dataset.id
  }, half)
}

test(
  "a killed member's halves move and come back, and with two dead the page says what to start",
  needed,
  async (t) => {
    const { url, cluster, put } = await onCluster(t)
    const { page, problems } = await visit(t, url)
    const seats = async () => `${await seatOf(page, 'n2 DCL')} ${await seatOf(page, 'n2 DCR')}`
    await until(async () => (await seats()) === 'n2 n2')

    await cluster.crash('n2')
    await put('/kv/a', '1')
    await until(async () => (await seats()) === 'n1 n3')
    await untilText(page, '#headline', /^Degraded.*member-down n2: .*remove it.*Reads and writes go on/s)
    await untilText(page, '#events', /n1 took over n2 DCL/)
    await untilText(page, '#halves', /n2 down, lag \d+/)
    await untilText(page, '#members', /n2\s+down\s+none(\s+not known){5}/)
    await until(() =>
      put('/kv/a', '2').then(async () => /This gateway.*\d\/s, [\d.,]+\sms/s.test(await textOf(page, '#members'))),
    )
    await assertLegible(page)

    await cluster.restart('n2')
    await until(async () => (await seats()) === 'n2 n2')
    await untilText(page, '[role=status]', /^Healthy$/)
    cluster.network.cut('n1', 'n3')
    await untilText(page, '#broken', /n1 and n3 have no direct link/)
    await page.locator('#links .broken circle').first().waitFor()
    cluster.network.heal()

    await Promise.all([cluster.crash('n2'), cluster.crash('n3')])
    const headline = await untilText(
      page,
      '#headline',
      /^Reads and writes have stopped\s+no-quorum Start "n2" or "n3"\./,
    )
    assert.doesNotMatch(headline, /remove|force-recover/)
    assert.equal(await page.title(), 'Reads and writes have stopped · ring-level')
    await assertLegible(page)
    assert.deepEqual(problems, [])
  },
)

test('with one of two units dead, writes have stopped and reads go on, as the other sees it', needed, async (t) => {
  const { page, nodes, network } = await onMembers(t, [{ id: 'a' }, { id: 'b' }], { parts: 4 })
  nodes[1].lead('reports', () => {})
  await nodes[0].queue('mail').add(1)
  await untilText(page, '#work', /reports is led by b/)
  network.isolate('n1')
  await untilText(page, '#headline', /^Writes have stopped, and reads go on\s+no-quorum Start "b"\..*As seen by "a"/s)
  assert.equal(await nodes[0].get('k'), undefined)
  await untilText(page, '#cluster', /old or incomplete\.\s+reports was led by b, which does not answer/)
  await untilText(page, '#queue-doubt', /may be old/)
})

test('while a damaged backup keeps the store shut, the page says so and names the damage', needed, async (t) => {
  const restoreFrom = () => Readable.from(exportLines([['k', 'v']]).slice(0, -1))
  const db = new RingLevel(newPath(), { parts: 1, restoreFrom })
  t.after(() => db.close())
  const { page } = await visit(t, (await mount(t, db)).url)
  await untilText(page, '#headline', /^Reads and writes wait for the restore.*is damaged: The export is truncated/s)
})

test('a grid of six with a mirror is drawn row by row, fits a phone, and names stay text', needed, async (t) => {
  const ids = ['<img src=x onerror=alert(1)>', '"><b id=made>', '</title>&amp;', 'd', 'e', 'f']
  const members = [...ids.map((id) => ({ id })), { id: 'm', role: 'mirror', units: [ids[0]] }]
  const { page, problems } = await onMembers(t, members, { layout: { grid: { columns: 3 } }, parts: 12 })
  await page.setViewportSize(DESK)
  for (const id of ids) await until(async () => (await seatOf(page, `${id} DCR`)) === id)
  await assertLegible(page)

  const [a, b, c, d, e, f, mirror] = await page.$$eval('.member', (cards) =>
    cards.map((card) => card.getBoundingClientRect().toJSON()),
  )
  assert.deepEqual([a.y, a.y, d.y, d.y, a.x, b.x, c.x], [b.y, c.y, e.y, f.y, d.x, e.x, f.x])
  assert.ok(a.x < b.x && a.y < d.y && c.x < mirror.x)
  const table = await textOf(page, '#halves')
  for (const id of ids) assert.ok(table.includes(id))
  assert.deepEqual([await page.locator('main img, #made').count(), problems], [0, []])
})

test('long and Japanese ids fit and are shown whole, with zones, versions and a witness', needed, async (t) => {
  const members = [
    { id: 'production-cluster-east-1-replica-of-the-shop', zone: 'east' },
    { id: 'production-cluster-west-1-replica-of-the-shop', zone: 'west' },
    { id: '東京データセンター第一立会サーバー', zone: '東京', role: 'witness' },
  ]
  const { page } = await onMembers(t, members, { parts: 4 })
  await untilText(page, '#members', /east\s+2\s.*west\s+2\s.*東京\s+2\s/s)
  assert.deepEqual(
    await page.locator('.name bdi').allInnerTexts(),
    members.map(({ id }) => id),
  )
  await assertLegible(page)
  const words = (await page.locator('dt').allInnerTexts()).join(', ').toLowerCase().split(', ')
  for (const word of ['dcl', 'dcr', 'part', 'r', 'w', 'witness', 'zone', 'lag']) assert.ok(words.includes(word), word)
})

test('the page and the metrics show who leads and how many tasks run, and names stay text', needed, async (t) => {
  const { url, db } = await onLoneStore(t)
  const name = '<b id="made">\\'
  await db.put('a', '')
  db.lead(name, () => {})
  db.supervise(name, () => {})
  const { page, problems } = await visit(t, url)
  await page.locator('#work').getByText(`${name} is led by local`).waitFor()
  await page.locator('#work').getByText(`${name} has 1 task on local`).waitFor()
  assert.deepEqual([await page.locator('#made').count(), problems], [0, []])
  const metrics = (await (await fetch(`${url}/metrics`)).text()).split('\n')
  const labels = `{name=${JSON.stringify(name)},member="local"}`
  for (const gauge of ['ring_leader', 'ring_supervised_tasks']) assert.ok(metrics.includes(`${gauge}${labels} 1`))
})

test('the token is entered by keyboard, under a prefix, and a bad one gets a plain message', needed, async (t) => {
  const { url } = await onLoneStore(t, { token: 'sesame', prefix: '/ring' })
  const { page } = await visit(t, `${url}/ring`)
  const enter = async (token) => {
    await page.locator('#token:focus').waitFor()
    await page.keyboard.insertText(token)
    await page.keyboard.press('Enter')
  }
  for (const [token, message] of [
    ['wrong', /^That token was refused/],
    ['open sesame', /^A token has no spaces/],
    ['x'.repeat(100_000), /^That is too long for a token/],
    ['sésame', /^A token has only ASCII/],
    [' ', /^Enter the token/],
  ]) {
    await enter(token)
    await untilText(page, '[role=alert]', message)
  }
  await assertLegible(page)
  await page.reload()
  await page.locator('#token:focus').waitFor()
  assert.equal(await textOf(page, '[role=alert]'), '')
  await enter(' sesame ')
  await page.locator('.chip').first().waitFor()
  await page.reload()
  await page.locator('.chip').first().waitFor()
  assert.equal(page.url(), `${url}/ring/`)
  await page.keyboard.press('Tab')
  await page.keyboard.press('Enter')
  await page.locator('#words:focus').waitFor()
})

test('a page of another origin can neither write nor run a stored value', needed, async (t) => {
  const { url, db } = await onLoneStore(t)
  await db.batch([
    { type: 'put', key: 'a.js', value: 'window.ran = true' },
    { type: 'put', key: 'a.html', value: '<script>window.ran = true</script>' },
  ])
  const elsewhere = await listen(t, (_, response) => response.setHeader('Content-Type', 'text/html').end('<p>other'))
  const { page } = await visit(t, elsewhere.url)
  const body = JSON.stringify([{ type: 'put', key: 'planted', value: '1' }])
  await page.evaluate(
    ([url, body]) => fetch(`${url}/batch`, { method: 'POST', mode: 'no-cors', body }).catch(() => {}),
    [url, body],
  )
  assert.equal(await db.has('planted'), false)
  await assert.rejects(page.addScriptTag({ url: `${url}/kv/a.js` }))
  await assert.rejects(page.goto(`${url}/kv/a.html`), /Download is starting|ERR_ABORTED/)
  assert.equal(await page.evaluate(() => window.ran), undefined)
})

test('EventSource resumes by itself after its connection breaks', needed, async (t) => {
  const { db, gateway } = await onLoneStore(t)
  let stream
  const { url } = await listen(t, (request, response) => {
    if (request.url.startsWith('/watch')) stream = response
    gateway(request, response)
  })
  await db.put('a', '1')
  const { page } = await visit(t, url)
  await page.evaluate(() => {
    window.seen = []
    new EventSource('watch?initial').addEventListener('put', ({ data }) => window.seen.push(JSON.parse(data).value))
  })
  const seen = async (count) => {
    await until(async () => (await page.evaluate(() => window.seen.length)) >= count)
    return page.evaluate(() => window.seen)
  }
  await seen(1)
  await db.put('a', '2')
  await seen(2)
  stream.destroy()
  await db.put('a', '3')
  await db.put('a', '4')
  assert.deepEqual(await seen(4), ['1', '2', '3', '4'])
})

test('queues show with their counts, and their names stay text', needed, async (t) => {
  const { url, db } = await onLoneStore(t)
  await Promise.all([1, 2].map((n) => db.queue('<img src=x>').add(n)))
  const { page, problems } = await visit(t, url)
  const cells = () => page.locator('#queues :is(th, td):visible').allTextContents()
  await until(async () => (await cells()).join(' ') === '<img src=x> 2 0 0 0 0')
  assert.deepEqual(problems, [])
})
