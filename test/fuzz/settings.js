// What people type as flags, and what their `discover` gives. The targets are shaped as in binary.js.
import assert from 'node:assert/strict'
import { discoverOf } from '../../dist/api/discover.js'
import { parseFrom } from '../../dist/api/messaging/typed-input.js'
import { peerSettings } from '../../dist/api/options.js'
import { servicesOf } from '../../dist/api/services.js'
import { requestKeyOf } from '../../dist/cli/request-key.js'
import * as values from '../../dist/cli/values.js'
import { isOfThisMachine, parseAddress } from '../../dist/transport/address.js'
import { mutate } from './mutate.js'
import { hasCode, JSON_WORDS } from './text.js'

const WORDS = [...':=,.-+%/@[]09 é', '://', '::', 'e9', '0x', '__proto__', 'constructor', '99999999999999999']
const HEADERS = { cookie: 'a=1; sid=%e9', 'x-forwarded-for': '10.0.0.1' }
const REQUEST = { url: '/a/%zz?b=1', headers: HEADERS, headersDistinct: { __proto__: null, b: ['1'] } }

/** A sound value of each flag, and what has to hold of any that is taken. */
const FLAGS = [
  ['1.5 h', (text) => values.durationOf('--leave', text) > 0],
  ['-12', (text) => Number.isSafeInteger(values.integerOf('by', text))],
  ['120', (text) => parseFrom(text) === 'earliest' || Number.isSafeInteger(parseFrom(text))],
  ...['path:2', 'header:b', 'cookie:sid', 'query:b'].map((sound) => [
    sound,
    (text) => typeof (requestKeyOf(text)(REQUEST) ?? '') === 'string',
  ]),
  [
    'web=http://[::1]:3000/, admin=3001, api=http://app',
    (text) =>
      Object.values(servicesOf(values.servicesOf('--services', text))).every(
        (place) => Number.isInteger(place) || parseAddress(place.slice('http://'.length)),
      ),
  ],
]

const flags = {
  make(dice) {
    const at = dice.int(0, FLAGS.length - 1)
    return Buffer.concat([Buffer.of(at), mutate(dice, FLAGS[at][0], WORDS)])
  },
  run: (input) => assert.ok(FLAGS[input[0]][1](input.toString('utf8', 1))),
  clean: hasCode('RING_CONFIG'),
}

const peer = peerSettings({ secret: 'fuzz' }, [])
const ANSWER = JSON.stringify(['10.0.0.1:7400', '[fd00::1]:7400', 'app-0.internal:7400'])

/** The function fails if the answer is no JSON. Nothing is dialed or looked up. */
const discovery = {
  make: (dice) => mutate(dice, ANSWER, [...WORDS, ...JSON_WORDS]),
  async run(input) {
    for (const address of await discoverOf(() => JSON.parse(input), peer)()) {
      assert.equal(typeof isOfThisMachine(address), 'boolean')
    }
  },
  clean: hasCode('RING_CONFIG'),
}

export const SETTINGS = { flags, discovery }
