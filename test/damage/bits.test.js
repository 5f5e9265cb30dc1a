// RING_TEST_ROUNDS=100 runs the whole of it, and RING_TEST_SEED chooses other bits.
import assert from 'node:assert/strict'
import { readdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { test } from 'node:test'
import { Dice } from '../sim/dice.js'
import { IDS, Trio } from './trio.js'

const ROUNDS = Number(process.env.RING_TEST_ROUNDS ?? 5)
const SEED = Number(process.env.RING_TEST_SEED ?? 1)
const KEYS = Array.from({ length: 300 }, (_, n) => `key${n}`)

/** Each kind of file is as likely as any other, however small it is. */
async function pickFile(dice, directory) {
  const kinds = new Map()
  for (const name of (await readdir(directory, { recursive: true })).sort()) {
    const stats = await stat(join(directory, name))
    const kind = name.startsWith('locks') ? 'locks' : name.replace(/\d+|\.old$/g, '')
    if (stats.isFile() && stats.size > 0) kinds.set(kind, [...(kinds.get(kind) ?? []), name])
  }
  return dice.pick(dice.pick([...kinds.values()]))
}

async function flipBits(dice, directory) {
  const name = await pickFile(dice, directory)
  const bytes = await readFile(join(directory, name))
  const places = Array.from({ length: dice.pick([1, 1, 2, 8]) }, () => dice.int(0, bytes.length - 1))
  for (const at of places) bytes[at] ^= 1 << dice.int(0, 7)
  await writeFile(join(directory, name), bytes)
  return `${name} at ${places}`
}

test(`with bits flipped in a stopped node's files, ${ROUNDS} times, reads are right and the cluster heals`, async (t) => {
  const dice = new Dice(SEED)
  const trio = new Trio()
  t.after(() => trio.close())
  const change = () => (dice.chance(0.1) ? undefined : `${dice.random()}`.repeat(dice.int(1, 20)))
  const changes = (count) => Array.from({ length: count }, () => [dice.pick(KEYS), change()])
  await trio.found()
  await trio.write('n1', changes(1000))
  await trio.recovered()

  let rebuilt = 0
  for (let round = 1; round <= ROUNDS; round++) {
    const [victim, other] = dice.shuffle(IDS)
    const directory = trio.directories[victim]
    const states = [new Map(trio.model)]
    await trio.write(victim, changes(30))
    states.push(new Map(trio.model))
    const clean = dice.chance(0.5)
    if (clean) await trio.nodes[victim].call('close')
    await trio.nodes[victim].kill()
    const flips = []
    for (let files = dice.pick([1, 1, 1, 3]); files > 0; files--) flips.push(await flipBits(dice, directory))
    await trio.write(other, changes(10))
    states.push(trio.model)

    try {
      await trio.start(victim)
      const read = (options) => trio.nodes[victim].call('getEach', KEYS, options)
      const [own, voted] = await Promise.all([read({ consistency: 'local' }), read(), trio.assertReads(victim)])
      for (const [at, key] of KEYS.entries()) {
        assert.equal(voted[at], trio.model.get(key))
        const merelyStale = states.some((state) => state.get(key) === own[at])
        assert.ok(merelyStale, `its own copy of ${key} is ${own[at]}`)
      }
      await trio.recovered()
    } catch (cause) {
      throw new Error(`Round ${round}: ${victim} was ${clean ? 'closed' : 'killed'}, then ${flips.join('; ')}`, {
        cause,
      })
    }
    const aside = (await readdir(directory)).filter((name) => name.startsWith('damaged-'))
    for (const name of aside) await rm(join(directory, name), { recursive: true })
    if (aside.length > 0) rebuilt++
  }
  t.diagnostic(`the node was rebuilt in ${rebuilt} of ${ROUNDS} rounds`)
  assert.ok(rebuilt > 0, 'no flip did any harm, so nothing was shown')
})
