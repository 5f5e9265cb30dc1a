import assert from 'node:assert/strict'
import { test } from 'node:test'
import {
  addMember,
  beginRemoval,
  canClose,
  forgetMember,
  setMemberState,
  updateMember,
} from '../../lib/placement/changes.ts'
import { placeParts } from '../../lib/placement/place.ts'
import { close, found, holders, spec, units } from './maps.js'

const lineOf = (map, owner, half) => placeParts(map).find((part) => part.owner === owner && part.half === half).line
const refused = { code: 'RING_CONFIG' }

test('on a ring the standby of DCL is to the left, and that of DCR to the right', () => {
  const map = found(units(5))
  assert.deepEqual(lineOf(map, 1, 'DCL'), [1, 5, 2])
  assert.deepEqual(lineOf(map, 1, 'DCR'), [1, 2, 5])
  assert.deepEqual(lineOf(close(map, 2, 3), 1, 'DCR'), [1, 4, 5])
})

test('the nearest units fill up for a ragged row or a closed cell', () => {
  assert.deepEqual(lineOf(found(units(7), { columns: 3 }), 7, 'DCL'), [7, 4, 1])
  assert.deepEqual(lineOf(close(found(units(9), { columns: 3 }), 2), 1, 'DCR'), [1, 4, 3])
})

test('the halves of a closed cell go to its left and right', () => {
  const map = found(units(9), { columns: 3 })
  const healed = placeParts(close(map, 5))
  for (const [part, { owner, half }] of map.homes.entries()) {
    assert.equal(healed[part].owner, owner === 5 ? { DCL: 4, DCR: 6 }[half] : owner)
  }
})

test('a lone unit holds everything, whatever the quorum asked for', () => {
  for (const settings of [{}, { read: 3 }, { write: 3 }]) {
    for (const { seats, w } of placeParts(found(units(1), settings))) {
      assert.deepEqual({ seats, w }, { seats: [{ node: 1, votes: 1, role: 'unit' }], w: 1 })
    }
  }
})

test('one witness joins two units until there is a third', () => {
  const map = found([...units(2), spec('w1', 'witness'), spec('w2', 'witness')])
  for (const part of placeParts(map)) assert.deepEqual([holders(part), part.w], [[1, 2, 3], 2])
  for (const part of placeParts(close(map, 3))) assert.deepEqual(holders(part), [1, 2, 4])
  for (const part of placeParts(addMember(map, spec('n3')))) assert.deepEqual(holders(part), [1, 2, 5])
})

test('the map is on five members, by majority', () => {
  const map = found(units(7), { write: 1 })
  assert.deepEqual([holders(placeParts(map)[48]), placeParts(map)[48].w], [[1, 2, 3, 4, 5], 3])
  assert.deepEqual(holders(placeParts(close(map, 2))[48]), [1, 3, 4, 5, 6])
  assert.deepEqual(holders(placeParts(found([spec('m', 'mirror', ['n1']), ...units(5)]))[48]), [2, 3, 4, 5, 6])
})

test('healing stops at three copies', () => {
  assert.equal(canClose(found(units(4)), 1), true)
  assert.equal(canClose(close(found(units(4)), 1), 2), false)
  assert.equal(canClose(close(found(units(5)), 1), 1), false)
  assert.equal(canClose(found(units(5)), 9), false)

  const mirror = spec('m', 'mirror', ['n1'])
  assert.equal(canClose(found([mirror, ...units(3)]), 1), true)
  assert.equal(canClose(found([mirror, ...units(2)]), 1), false)

  const witness = spec('w', 'witness')
  assert.equal(canClose(found([witness, ...units(2)]), 1), false)
  assert.equal(canClose(found([witness, spec('spare', 'witness'), ...units(2)]), 1), true)
})

test('a mirror follows a renamed unit', () => {
  const map = found([...units(4), spec('m', 'mirror', ['n1', 'n2'])])
  const renamed = updateMember(map, 1, { id: 'first', address: 'elsewhere:1' })
  assert.deepEqual(renamed.members[0], { ...map.members[0], id: 'first', address: 'elsewhere:1' })
  assert.deepEqual(renamed.members[4].units, ['first', 'n2'])
  assert.deepEqual(placeParts(renamed), placeParts(map))
})

test('a number is never given out twice', () => {
  const map = addMember(forgetMember(beginRemoval(found(units(3)), 3), 3), spec('n3'))
  assert.deepEqual([map.version, map.members.map(({ no }) => no)], [4, [1, 2, 4]])
})

test('changes that would break the map are refused', () => {
  const map = found([...units(2), spec('w', 'witness')])
  assert.throws(() => found([spec('w', 'witness')]), refused)
  assert.throws(() => found([spec('a'), spec('a')]), refused)
  assert.throws(() => addMember(map, spec('w')), refused)
  assert.throws(() => updateMember(map, 1, spec('n2')), refused)
  assert.throws(() => beginRemoval(map, 9), refused)
  assert.throws(() => beginRemoval(beginRemoval(map, 1), 2), refused)
  assert.throws(() => forgetMember(close(map, 1), 2), refused)
  assert.throws(() => close(map, 1, 2), refused)
  assert.throws(() => setMemberState(beginRemoval(map, 1), 1, 'active'), refused)
})
