// Keyv's own tests are written for vitest. keyv.test.js runs this file under it.
import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite'
import Keyv from 'keyv'
import * as vitest from 'vitest'
import { KeyvRingLevel } from '../../lib/adapters/keyv.ts'
import { createCluster } from '../../lib/testing/index.ts'

for (const size of [1, 3]) {
  vitest.describe(`on ${size} node(s)`, () => {
    let cluster
    vitest.beforeAll(async () => {
      cluster = await createCluster({ size })
    })
    vitest.afterAll(() => cluster.close())

    const store = () => new KeyvRingLevel(cluster.node('n1'))
    keyvTestSuite(vitest, Keyv, store)
    keyvIteratorTests(vitest, Keyv, store)
  })
}
