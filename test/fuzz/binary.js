// The parsers of the wire and the disk. Each target is `{ make(dice), run(input, dice), clean(error) }`.
import assert from 'node:assert/strict'
import { crc32 } from 'node:zlib'
import packets from 'dns-packet'
import { Packr } from 'msgpackr'
import { Cursors } from '../../dist/api/cursor.js'
import { decode, encode } from '../../dist/base/schema.js'
import { Sink } from '../../dist/base/sink.js'
import {
  FrameCutter,
  FrameReader,
  MAX_FRAME_BYTES,
  MIN_PIECE_BYTES,
  readFrame,
  receipt,
  toPieces,
  writeFrame,
} from '../../dist/cluster/frame.js'
import { Responder } from '../../dist/dns/responder.js'
import { entry } from '../../dist/protocol/commands.js'
import { message } from '../../dist/protocol/messages.js'
import { partState } from '../../dist/protocol/part-state.js'
import { readIdentity } from '../../dist/storage/identity.js'
import { encodeGroup } from '../../dist/storage/log/format.js'
import { recoverLog } from '../../dist/storage/log/recovery.js'
import { makeRecordRow } from '../../dist/storage/rows/format.js'
import { Page } from '../../dist/storage/rows/page.js'
import { spilledRow } from '../../dist/storage/rows/spilled-log.js'
import { Dice } from '../sim/dice.js'
import { invent, isMalformed } from './invent.js'
import { chunksOf, hex, mutate, NON_NUMBERS, ODD_NUMBERS } from './mutate.js'
import { hasCode, JSON_WORDS } from './text.js'

/** Lengths that lie, nesting, and msgpackr's extensions: records, references, errors, sets, patterns and bundles. */
const MSGPACK_WORDS = [
  ...['ddffffffff', 'dd00ffffff', 'dcffff', 'dfffffffff', 'dbffffffff', 'c6ffffffff', 'c9ffffffff42', '91', '9f', '81'],
  ...['d4724091a161', 'd5724000', '40', 'd66900000001', 'd67000000001', 'd46500', 'd47300', 'd47800', 'd662000000ff'],
  ...['c1', 'c0', 'd40000', 'cfffffffffffffffff', 'cb7ff8000000000000', 'a3eda080', 'a95f5f70726f746f5f5f'],
].map(hex)
const ODD_ITEMS = [...ODD_NUMBERS, ...NON_NUMBERS, null, undefined, true, '', 'd', Buffer.alloc(0), [], { a: 1 }, 1n]
const packr = new Packr({ useRecords: false })

/** Changes the bytes, or else whole items, which keeps it msgpack and reaches the schema. */
function spoilBody(dice, body) {
  if (dice.chance(0.5)) return mutate(dice, body, MSGPACK_WORDS)
  const items = packr.unpack(body)
  items.splice(dice.int(0, items.length), dice.pick([0, 1, 1, 1]), dice.pick(ODD_ITEMS))
  return packr.pack(items)
}

const seeded = new Dice(1)
const BODIES = Array.from({ length: 600 }, () => {
  const sink = new Sink()
  for (let count = seeded.int(1, 3); count > 0; count--) message.put(invent(message, seeded), sink)
  return sink.finish()
})
const framed = (body) => Buffer.concat(toPieces(body))

/** A large frame in two pieces, between which a receipt and a whole frame pass. */
function interleaved(body) {
  const cutter = new FrameCutter(encode(message, { type: 'map', map: 'x'.repeat(MIN_PIECE_BYTES) }))
  return Buffer.concat([cutter.next(MIN_PIECE_BYTES), receipt(1), framed(body), cutter.next(MIN_PIECE_BYTES)])
}

const frames = {
  make(dice) {
    const body = dice.pick(BODIES)
    if (dice.chance(0.05)) {
      const stream = interleaved(body)
      return Buffer.concat([stream.subarray(0, MIN_PIECE_BYTES), mutate(dice, stream.subarray(MIN_PIECE_BYTES))])
    }
    return dice.chance(0.2) ? mutate(dice, framed(body), MSGPACK_WORDS) : framed(spoilBody(dice, body))
  },
  run(input, dice) {
    const reader = new FrameReader(MAX_FRAME_BYTES)
    const messages = chunksOf(dice, input).flatMap((chunk) => reader.read(chunk))
    // A relay writes again what it has read.
    assert.equal(readFrame(writeFrame(messages)).length, messages.length)
  },
  clean: isMalformed,
}

const MARKER = 0x1234abcd
const LOGS = Array.from({ length: 200 }, () =>
  Array.from({ length: 3 }, (_, logPosition) => {
    const part = seeded.int(0, 1)
    const previous = { epoch: seeded.int(0, 2), index: seeded.int(0, 2) }
    const records = [
      { type: 'promise', part, incarnation: 7, promised: logPosition, torn: false },
      { type: 'entries', part, previous, entries: [invent(entry, seeded)] },
      ...(seeded.chance(0.2) ? [{ type: 'drop', part }] : []),
    ]
    return encodeGroup({ logPosition, checkpoint: logPosition, records }, MARKER, 0).subarray(12)
  }),
)

function logOf(bodies) {
  return bodies.reduce((file, body) => {
    const header = Buffer.alloc(12)
    header.writeUInt32LE(MARKER, 0)
    header.writeUInt32LE(body.length, 4)
    header.writeUInt32LE(crc32(body, (MARKER ^ file.length) >>> 0), 8)
    return Buffer.concat([file, header, body])
  }, Buffer.alloc(0))
}

const LOG_WORDS = [hex('cdab3412'), hex('cdab3412 ff000000'), hex('cdab3412 ffff0000'), hex('ffffffff'), hex('5a')]
const log = {
  make(dice) {
    const bodies = dice.pick(LOGS)
    if (dice.chance(0.3)) return mutate(dice, logOf(bodies), LOG_WORDS)
    const at = dice.int(0, bodies.length - 1)
    return logOf(bodies.with(at, spoilBody(dice, bodies[at])))
  },
  run: (input) => recoverLog(input),
  clean: hasCode('LEVEL_CORRUPTION'),
}

const PAGE = Page.of(['da', 'd\xff', 'jr\x01qh'].map((key) => [key, makeRecordRow(key, 1, Buffer.from(key), 7, 0)]))
const STRUCTURES = [partState, spilledRow]

/** A scan's page, a part's state, and a witness's spilled log. The first byte tells which. */
const rows = {
  make(dice) {
    const kind = dice.int(0, STRUCTURES.length)
    const schema = STRUCTURES[kind]
    const body = schema ? spoilBody(dice, encode(schema, invent(schema, dice))) : mutate(dice, PAGE.bytes)
    return Buffer.concat([Buffer.of(kind), body])
  },
  run(input) {
    const [schema, body] = [STRUCTURES[input[0]], input.subarray(1)]
    if (schema) return encode(schema, decode(schema, body))
    const page = new Page(body)
    assert.equal(page.filter(() => true, false).records().length, page.length)
  },
  clean: isMalformed,
}

const IDENTITY = { store: 7, formatted: true, membership: null, peers: [{ store: 1, session: 2, mark: 3 }] }
const DEPLOYED = { madeUpId: 'a', sighted: ['h:1'], onlyJoins: true, removed: true }
const IDENTITY_JSON = Buffer.from(JSON.stringify({ format: 2, ...IDENTITY, ...DEPLOYED }))

function identityFile(json) {
  const line = Buffer.concat([Buffer.from(`${crc32(json).toString(16).padStart(8, '0')} `), json, hex('0a')])
  return Buffer.concat([line, line])
}

const identity = {
  make(dice) {
    if (dice.chance(0.3)) return mutate(dice, identityFile(IDENTITY_JSON))
    return identityFile(
      dice.chance(0.02) ? Buffer.from(dice.pick(JSON_WORDS)) : mutate(dice, IDENTITY_JSON, JSON_WORDS),
    )
  },
  async run(input) {
    const { directoryId, formatted, membership, peers, ...deployed } = await readIdentity({ read: async () => input })
    assert.ok(Number.isFinite(directoryId) && typeof formatted === 'boolean' && Array.isArray(peers))
    assert.equal(typeof membership, 'object')
    const { madeUpId = '', sighted = [] } = deployed
    assert.ok([madeUpId, ...sighted].every((text) => typeof text === 'string'))
  },
  clean: hasCode('LEVEL_CORRUPTION', 'RING_CONFIG'),
}

const PARTS = 6
const codec = new Cursors({ cluster: 'fuzz', parts: PARTS })
const CURSORS = Array.from({ length: 100 }, () => {
  const position = () => ({ version: Math.floor(seeded.scale(1, 2 ** 52)), seen: seeded.pick([0, 0, 1, 300]) })
  return codec.encode(Array.from({ length: PARTS }, position))
})

const cursors = {
  make(dice) {
    const cursor = dice.pick(CURSORS)
    if (dice.chance(0.2)) return mutate(dice, cursor)
    const body = mutate(dice, Buffer.from(cursor, 'base64url').subarray(0, -4))
    const checksum = Buffer.alloc(4)
    checksum.writeUInt32BE(crc32(body))
    return Buffer.from(Buffer.concat([body, checksum]).toString('base64url'))
  },
  run(input) {
    const positions = codec.decode(input.toString())
    assert.deepEqual(codec.decode(codec.encode(positions)), positions)
  },
  clean: hasCode('RING_CURSOR_EXPIRED'),
}

const HOSTS = ['ns', 'a', 'b.rack'].map((name) => ({ name: `${name}.db.test`, addresses: ['10.0.0.1', 'fd00::1'] }))
const responder = new Responder({ origin: 'db.test', ttl: 5, serial: 7, nameServers: [HOSTS[0]], hosts: HOSTS })
const QUERIES = ['A', 'AAAA', 'NS', 'SOA', 'ANY'].flatMap((type) =>
  ['db.test', 'A.db.test', 'rack.db.test'].flatMap((name) =>
    [[], [{ type: 'OPT', name: '.', udpPayloadSize: 4096 }]].map((additionals) =>
      packets.encode({ type: 'query', id: 7, questions: [{ type, name }], additionals }),
    ),
  ),
)
/** Name pointers, the longest label and one longer, a dot in a label, a count that lies, and an OPT record. */
const DNS_WORDS = ['c00c', 'c0', '3f', '40', '012e', 'ffff', '0000291000000000000000'].map(hex)
const UNANSWERED = new Error('Not a query')

const queries = {
  make: (dice) => mutate(dice, dice.pick(QUERIES), DNS_WORDS),
  run(input) {
    const reply = responder.respond(input, 'udp')
    if (!reply) throw UNANSWERED
    assert.equal(reply.readUInt16BE(0), input.readUInt16BE(0))
    assert.ok(reply.length <= 1232)
    assert.equal(responder.respond(reply, 'udp'), undefined)
  },
  clean: (error) => error === UNANSWERED,
}

export const BINARY = { frames, log, rows, identity, cursors, queries }
