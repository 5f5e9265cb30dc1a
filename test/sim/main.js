// `npm run sim -- --seeds N [--from S] [--jobs J] [--keep-going] [--theme NAME] [--digests]`, or `-- --seed S [--verbose]`.
import { once } from 'node:events'
import { parseArgs } from 'node:util'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'

/** A run of this many seeds must reach every branch that the code marks as rare. */
const LONG_RUN = 5000
const USAGE =
  'Usage: npm run sim -- --seeds N [--from S] [--jobs J] [--keep-going] [--theme NAME] [--digests] | --seed S [--verbose]'

function readArguments() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }]
  const options = {
    seed: text,
    seeds: text,
    from: text,
    jobs: text,
    theme: text,
    verbose: flag,
    digests: flag,
    'keep-going': flag,
  }
  const { values } = parseArgs({ options })
  const whole = (name, fallback, least) => {
    const value = values[name] ?? String(fallback)
    if (/^\d{1,15}$/.test(value) && Number(value) >= least) return Number(value)
    throw new Error(`--${name} must be a whole number, ${least} or more`)
  }
  const single = values.seed !== undefined
  return {
    first: whole(single ? 'seed' : 'from', 1, 0),
    count: single ? 1 : whole('seeds', 100, 1),
    jobs: single ? 1 : whole('jobs', 1, 1),
    theme: values.theme,
    digests: values.digests ?? false,
    verbose: values.verbose ?? false,
    keepGoing: values['keep-going'] ?? false,
  }
}

/** Jobs share `counters`: how many seeds have been taken, and whether to stop. */
async function work({ first, count, theme, verbose, keepGoing, counters }, report) {
  process.setSourceMapsEnabled(count === 1)
  const { runSeed, themeOf } = await import('./seed.js')
  while (Atomics.load(counters, 1) === 0) {
    const taken = Atomics.add(counters, 0, 1)
    if (taken >= count) return
    if (theme && themeOf(first + taken) !== theme) continue
    const result = await runSeed(first + taken, { verbose })
    if (result.failure && !keepGoing) Atomics.store(counters, 1, 1)
    report(result)
  }
}

async function main(settings) {
  const began = performance.now()
  const failed = []
  const tally = {}
  const { RARE_BRANCHES } = await import('./lib.js')
  const { NO_FIRST_RELEASE } = await import('../upgrade/first-release.js')
  if (NO_FIRST_RELEASE) console.log(`Seeds of the theme "upgrades" run with new members only: ${NO_FIRST_RELEASE}.`)
  const rare = Object.fromEntries(RARE_BRANCHES.map((name) => [name, 0]))
  let done = 0
  let simulatedMs = 0
  function report(result) {
    const { seed, failure, trace, digest } = result
    done++
    simulatedMs += result.simulatedMs
    for (const [name, amount] of Object.entries(result.tally)) tally[name] = (tally[name] ?? 0) + amount
    for (const name of Object.keys(result.rare)) rare[name]++
    if (settings.digests) console.log(`Digest of seed ${seed}: ${digest}`)
    if (failure) failed.push(seed)
    if (failure && settings.keepGoing)
      return console.log(`Seed ${seed} failed: ${failure.split('\n')[0].slice(0, 240)} (theme: ${result.theme})`)
    if (trace) console.log(trace)
    if (failure) console.log(`\nSeed ${seed} failed: ${failure}\nReplay: npm run sim -- --seed ${seed} [--verbose]\n`)
    else if (settings.count === 1) console.log(`Seed ${seed} passed, with trace digest ${digest}.`)
    else if (done % 1000 === 0) console.log(`${done} seeds…`)
  }

  const workerData = { ...settings, counters: new Int32Array(new SharedArrayBuffer(8)) }
  const others = Array.from({ length: settings.jobs - 1 }, () => {
    return once(new Worker(new URL(import.meta.url), { workerData }).on('message', report), 'exit')
  })
  await Promise.all([work(workerData, report), ...others])

  const seconds = (performance.now() - began) / 1000
  const counts = Object.entries(tally).map(([name, amount]) => `${name} ${amount}`)
  const speed = (simulatedMs / 1000 / seconds).toFixed(0)
  console.log(`Coverage: ${counts.sort().join(', ')}`)
  const branches = Object.entries(rare).sort(([, a], [, b]) => a - b)
  if (settings.count > 1)
    console.log(
      `Seeds that reached each rare branch:\n${branches.map(([name, seeds]) => `${String(seeds).padStart(7)} ${name}`).join('\n')}`,
    )
  console.log(`${(simulatedMs / 1000).toFixed(0)} s simulated in ${seconds.toFixed(1)} s, ${speed} times real time.`)
  console.log(
    `${done - failed.length} of ${done} seeds passed.${failed.length > 0 ? ` Failed: ${failed.join(' ')}` : ''}`,
  )
  const missed = done >= LONG_RUN && !settings.theme ? branches.filter(([, seeds]) => seeds === 0) : []
  for (const [name] of missed) console.log(`No seed reached this branch: ${name}.`)
  if (failed.length + missed.length > 0) process.exitCode = 1
}

if (isMainThread) {
  let settings
  try {
    settings = readArguments()
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`)
    process.exitCode = 2
  }
  if (settings) await main(settings)
} else await work(workerData, (result) => parentPort.postMessage(result))
