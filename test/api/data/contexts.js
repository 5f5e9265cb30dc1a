import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { it } from 'node:test'

const context = new AsyncLocalStorage()
const CALLERS = Array.from({ length: 20 }, (_, n) => `caller ${n}`)

export default function contexts(store) {
  it("runs the functions of overlapping updates and transactions in their callers' async contexts", async () => {
    const { db } = store
    const seen = new Set()
    const note = (caller) => {
      seen.add(`${caller} in ${context.getStore()}`)
      return caller
    }
    const call = (caller, n) =>
      n % 5 === 4
        ? db.transaction(async (tx) => tx.put('k', `${note(caller)} ${(await tx.get('k'))?.length} ${note(caller)}`))
        : db.update('k', () => note(caller))
    await Promise.all(CALLERS.map((caller, n) => context.run(caller, call, caller, n)))
    assert.deepEqual(seen, new Set(CALLERS.map((caller) => `${caller} in ${caller}`)))
  })

  it('runs the hooks of a shared commit in the context of the update whose value they see', async () => {
    const sub = store.db.sublevel('s')
    const seen = []
    sub.hooks.prewrite.add(({ value }) => seen.push([value, context.getStore()]))
    sub.on('write', ([{ value }]) => seen.push([value, context.getStore()]))
    await Promise.all(CALLERS.map((caller) => context.run(caller, () => sub.update('k', () => caller))))
    assert.deepEqual(seen, Array(2).fill(['caller 19', 'caller 19']))
  })

  it("aborts a lock's signal in the context of its taker", async () => {
    const lock = await context.run('taker', () => store.db.lock('job'))
    const heard = new Promise((resolve) => lock.signal.addEventListener('abort', () => resolve(context.getStore())))
    await context.run('another', () => lock.release())
    assert.equal(await heard, 'taker')
  })
}
