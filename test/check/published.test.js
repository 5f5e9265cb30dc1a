// Porcupine's test histories, with its verdicts.
import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { test } from 'node:test'
import { checkLinearizable } from './linearizable.js'
import { register, text } from './models.js'

const folder = new URL('../../../shared/data/histories/', import.meta.url)
const read = (name) => readFileSync(new URL(name, folder), 'utf8')

/** Pairs each process's calls with their returns. Line order is time. */
function pairUp(lines) {
  const history = []
  const open = new Map()
  lines.forEach(({ process, call, finish }, at) => {
    if (call) {
      open.set(process, { ...call, start: at, end: Infinity, outcome: 'unknown' })
      history.push(open.get(process))
    } else Object.assign(open.get(process), finish, { end: at })
  })
  return history
}

function jepsenLine([, process, type, f, argument]) {
  const [first, second] = argument.match(/\d+/g)?.map(Number) ?? []
  if (type === 'invoke') {
    const inputs = { read: { f: 'get' }, write: { f: 'put', value: first }, cas: { f, expected: first, value: second } }
    return { process, call: { key: 'register', input: inputs[f] } }
  }
  if (argument.includes('timed-out')) return { process, finish: {} }
  return { process, finish: { outcome: 'ok', output: f === 'cas' ? type === 'ok' : first } }
}

function kvLine([, process, type, f, key, value]) {
  if (type === 'invoke') return { process, call: { key, input: { f, value } } }
  return { process, finish: { outcome: 'ok', output: value ?? '' } }
}

const formats = {
  jepsen: { model: register, pattern: /- (\d+)\s+:(\w+)\s+:(\w+)\s+(.*)/g, parse: jepsenLine },
  kv: {
    model: text,
    pattern: /:process (\d+), :type :(\w+), :f :(\w+), :key "(.*?)", :value (?:nil|"(.*?)")/g,
    parse: kvLine,
  },
}

test('gives all 108 published verdicts', { skip: !existsSync(folder) && '../shared/data/histories is absent' }, () => {
  const verdicts = Object.entries(JSON.parse(read('verdicts.json')).linearizable)
  assert.equal(verdicts.length, 108)
  for (const [name, verdict] of verdicts) {
    const { model, pattern, parse } = formats[name.split('/')[0]]
    const source = read(name)
    const lines = [...source.matchAll(pattern)].map(parse)
    assert.equal(lines.length, source.trim().split('\n').length, `every line of ${name} is understood`)
    assert.equal(checkLinearizable(model, pairUp(lines)).ok, verdict, name)
  }
})
