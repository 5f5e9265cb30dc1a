import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { test } from 'node:test'
import { Worker } from 'node:worker_threads'
import { Level } from 'level'
import { Directory } from '../../lib/storage/directory.ts'
import { TYPESCRIPT_FLAGS } from '../typescript/flags.js'
import { contents, readAll, rows, scratch } from './directories.js'

const SOURCE = new URL('../../lib/storage/directory.ts', import.meta.url).href
const text = (...parts) => parts.map((part) => Buffer.from(part))

/** Another process that tries the lock, says how it went, and stays until it is killed. */
async function rival(t, location) {
  const script = `
    const { Directory } = await import(process.argv[1])
    globalThis.disk = new Directory(process.argv[2])
    process.on('message', () => {})
    process.send(await disk.lock().then(() => 'held', (error) => error.code))`
  const child = spawn(process.execPath, [...TYPESCRIPT_FLAGS, '--input-type=module', '-e', script, SOURCE, location], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  })
  t.after(() => child.kill('SIGKILL'))
  const [outcome] = await once(child, 'message')
  return { child, outcome }
}

async function tryInThread(location) {
  const script = `
    const { parentPort, workerData: [source, location] } = require('node:worker_threads')
    import(${JSON.stringify(TYPESCRIPT_FLAGS.at(-1))})
      .then(() => import(source))
      .then(({ Directory }) => new Directory(location).lock().then(() => 'held', (error) => error.code))
      .then((outcome) => parentPort.postMessage(outcome))`
  const worker = new Worker(script, { eval: true, execArgv: [], workerData: [SOURCE, location] })
  const [outcome] = await once(worker, 'message')
  await worker.terminate()
  return outcome
}

/** Lets `write` stand between every file handle and the system. */
async function interceptWrites(t, path, write) {
  const file = await open(path)
  const prototype = Object.getPrototypeOf(file)
  await file.close()
  const real = prototype.write
  return t.mock.method(prototype, 'write', function (...args) {
    return write(real.bind(this), ...args)
  })
}

test('other handles and threads are refused, and the lock still holds against other processes', async (t) => {
  const { root, location, lock } = scratch(t)
  const disk = await lock()
  symlinkSync(location, join(root, 'link'))
  for (const path of [location, join(root, 'link')]) {
    await assert.rejects(lock(path), { code: 'LEVEL_LOCKED' })
    await new Directory(path).unlock()
  }
  await assert.rejects(disk.lock(), { code: 'LEVEL_LOCKED' })
  assert.equal(await tryInThread(join(root, 'link')), 'LEVEL_LOCKED')
  await disk.openRecords(true)
  await disk.setAside(['identity', 'log'])
  assert.equal((await rival(t, location)).outcome, 'LEVEL_LOCKED')
  await disk.unlock()
  assert.equal((await rival(t, location)).outcome, 'held')
})

test('the lock is free as soon as its holder is killed', async (t) => {
  const { location, lock } = scratch(t)
  const { child, outcome } = await rival(t, location)
  assert.equal(outcome, 'held')
  await assert.rejects(lock(), { code: 'LEVEL_LOCKED' })
  child.kill('SIGKILL')
  await once(child, 'exit')
  await lock()
})

test('of handles that race for a new directory, one wins', async (t) => {
  const { lock } = scratch(t)
  const outcomes = await Promise.allSettled([lock(), lock(), lock()])
  assert.deepEqual(outcomes.map(({ reason }) => reason?.code ?? 'held').sort(), [
    'LEVEL_LOCKED',
    'LEVEL_LOCKED',
    'held',
  ])
})

test("damage to the lock's own files does not matter", async (t) => {
  const { location, lock } = scratch(t)
  await (await lock()).unlock()
  for (const path of contents(location).keys()) writeFileSync(path, 'rubbish')
  await lock()
  assert.equal((await rival(t, location)).outcome, 'LEVEL_LOCKED')
})

test('a plain level directory is refused untouched', async (t) => {
  const { location, lock } = scratch(t)
  const db = new Level(location)
  await db.put('a', '1')
  await db.close()
  const before = [readdirSync(location), contents(location)]
  await assert.rejects(lock(), { code: 'RING_CONFIG', message: /import/ })
  assert.deepEqual([readdirSync(location), contents(location)], before)
})

test('a location that is a file fails with its cause', async (t) => {
  const { root, lock } = scratch(t)
  writeFileSync(join(root, 'file'), '')
  await assert.rejects(
    lock(join(root, 'file')),
    (error) => error.code === 'LEVEL_IO_ERROR' && error.cause.code === 'EEXIST',
  )
})

test('without the lock, a handle reads and changes nothing', async (t) => {
  const { location } = scratch(t)
  const disk = new Directory(location)
  assert.equal(await disk.read('identity'), undefined)
  await assert.rejects(disk.replace('identity', text('a')), { code: 'LEVEL_IO_ERROR' })
  assert.equal(existsSync(location), false)
})

test('files are replaced and appended to, also when the system writes a little at a time', async (t) => {
  const { location, lock } = scratch(t)
  const disk = await lock()
  await assert.rejects(disk.append('log'), (error) => error.code === 'LEVEL_IO_ERROR' && error.cause.code === 'ENOENT')
  await disk.replace('log', text('something much longer'))
  await interceptWrites(t, join(location, 'log'), (write, bytes, at, length, position) =>
    write(bytes, at, Math.min(length, 2), position),
  )
  await disk.replace('log', text('one', '', ' two'))
  const log = await disk.append('log')
  await log.write(Buffer.from(' three'))
  await Promise.all([log.write(Buffer.from(' four')), log.close()])
  assert.equal(String(await disk.read('log')), 'one two three four')
  await assert.rejects(log.write(Buffer.from('late')), { code: 'LEVEL_IO_ERROR' })
  assert.ok((await disk.room()) > 0)
})

test('on a full disk the old file stays, and a log that failed stays failed', async (t) => {
  const { location, lock } = scratch(t)
  const disk = await lock()
  await disk.replace('log', text('old'))
  const log = await disk.append('log')
  const cause = Object.assign(new Error('no space left on device'), { code: 'ENOSPC' })
  const full = await interceptWrites(t, join(location, 'log'), () => Promise.reject(cause))
  await assert.rejects(disk.replace('log', text('new')), { code: 'LEVEL_IO_ERROR', cause })
  await assert.rejects(log.write(Buffer.from('a')), { code: 'LEVEL_IO_ERROR', cause })
  full.mock.restore()
  await assert.rejects(log.write(Buffer.from('b')), { cause })
  await log.close()
  assert.equal(String(await disk.read('log')), 'old')
  assert.deepEqual(readdirSync(location).sort(), ['locks', 'log'])
})

test('setting aside keeps everything, each time in a new folder', async (t) => {
  const { root, records, lock } = scratch(t)
  const disk = await lock()
  await disk.replace('identity', text('stays'))
  await disk.replace('log', text('goes'))
  const store = await disk.openRecords(true)
  await store.write(rows(0, 10))
  await store.close()

  const folder = await disk.setAside(['log', 'absent'])
  assert.equal(readFileSync(join(folder, 'log'), 'utf8'), 'goes')
  assert.deepEqual([await disk.read('log'), String(await disk.read('identity'))], [undefined, 'stays'])
  assert.equal(existsSync(records), false)
  assert.equal((await readAll(await disk.openRecords(true))).size, 0)
  assert.notEqual(await disk.setAside([]), folder)

  mkdirSync(join(root, 'rescue'))
  symlinkSync(join(folder, 'records'), join(root, 'rescue', 'records'))
  const rescue = await lock(join(root, 'rescue'))
  assert.deepEqual(await readAll(await rescue.openRecords(false)), rows(0, 10))
})

test('discarding deletes one folder that was set aside, and nothing else', async (t) => {
  const disk = await scratch(t).lock()
  await disk.openRecords(true)
  const [first, second] = [await disk.setAside([]), await disk.setAside([])]
  for (const folder of [first, first]) await disk.discard(folder)
  for (const other of ['records', '..', '']) await assert.rejects(disk.discard(other), /set aside/)
  assert.deepEqual([first, second].map(existsSync), [false, true])
})
