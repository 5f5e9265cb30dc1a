// What a member that has been removed tells its application.
import assert from 'node:assert/strict'
import { scenario } from './stage.js'

scenario('a member that hears of its removal only from a refusal says so, once', { size: 4 }, async (cluster) => {
  const states = []
  cluster.node('n4').cluster.on('member', ({ id, state }) => id === 'n4' && states.push(state))
  for (const id of ['n1', 'n2', 'n3']) cluster.cut('n4', id)
  await cluster.node('n1').cluster.remove('n4', { timeout: 60_000 })
  await cluster.sleep(5000)
  cluster.heal()
  await cluster.sleep(10_000)
  assert.deepEqual(
    states.filter((state) => state === 'removed'),
    ['removed'],
  )
})
