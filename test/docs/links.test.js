import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { PAGES, ROOT, readPage } from './pages.js'

function resolves(page, link) {
  const [path, anchor] = link.split('#')
  const target = path ? join(dirname(page), path) : page
  return existsSync(join(ROOT, target)) && (!anchor || readPage(target).anchors.includes(anchor))
}

test('every relative link leads to a file, and to a heading in it', () => {
  const links = PAGES.flatMap((page) =>
    [...readPage(page).prose.matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, link]) => [page, link]),
  )
  assert.ok(links.length > 0)
  const broken = links.filter(([page, link]) => !resolves(page, link)).map(([page, link]) => `${page}: ${link}`)
  assert.deepEqual(broken, [])
})
