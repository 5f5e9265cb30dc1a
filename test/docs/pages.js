// The manual's pages, taken apart into prose, anchors and blocks of code.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'))
export const PAGES = ['README.md', 'CONTRIBUTING.md', 'seeds/README.md', ...docs.map((name) => `docs/${name}`)]

/** As GitHub makes it. */
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, '')
    .replaceAll(' ', '-')

/** A block's `place` is its page and the anchor of the heading above it. Its `file` is named in a first comment. */
export function readPage(page, root = ROOT) {
  const [prose, anchors, blocks] = [[], [], []]
  let block
  for (const [i, line] of readFileSync(join(root, page), 'utf8').split(/\r?\n/).entries()) {
    const [fence, language] = /^\s*```(\w*)/.exec(line) ?? []
    if (fence && block) block = undefined
    else if (fence) {
      block = { page, place: `${page}#${anchors.at(-1)}`, line: i + 1, language, code: '' }
      blocks.push(block)
    } else if (block) block.code += `${line}\n`
    else if (/^#+ /.test(line)) anchors.push(anchorOf(line.replace(/^#+ /, '')))
    else prose.push(line)
  }
  for (const each of blocks) each.file = /^(?:\/\/|#) (\w+\.(?:mjs|json|txt))\n/.exec(each.code)?.[1]
  return { prose: prose.join('\n'), anchors, blocks }
}
