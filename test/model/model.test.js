import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'
import { missing } from '../transport/support.js'
import { SIZES } from './scenarios.js'
import { Verifier } from './spin.js'

const skip = missing('spin', '-V') || missing('gcc', '--version')

describe('the model', { skip }, () => {
  let verifier
  before(() => {
    verifier = new Verifier()
  })
  after(() => verifier?.close())

  for (const [name, scenario] of Object.entries(SIZES.small)) {
    test(`${name}: every state keeps every property`, () => {
      const { violated, steps, complete, output, reached } = verifier.search(scenario)
      assert.equal(violated, undefined, [`${violated} is violated:`, ...steps].join('\n'))
      assert.ok(complete, output)
      const unreached = scenario.reaches.filter((milestone) => !reached.includes(milestone))
      assert.deepEqual(unreached, [])
    })

    for (const [fault, property] of Object.entries(scenario.faults ?? {})) {
      test(`${name}: ${fault} violates ${property}`, () => {
        const { violated, steps, output } = verifier.search(scenario, { fault, property })
        assert.equal(violated, property, output)
        assert.notDeepEqual(steps, [])
      })
    }
  }

  test('a search that is cut short is not called complete', () => {
    const { complete, violated } = verifier.search(SIZES.small['a disk is wiped'], { maxDepth: 80 })
    assert.deepEqual({ complete, violated }, { complete: false, violated: undefined })
  })
})
