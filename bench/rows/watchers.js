import { FEW_CALLERS, record, runOn, warmUp, withRing } from './disturbance.js'

const WATCHERS = 10_000
/** Of each cluster's puts, in turn, since the machine's speed drifts by more than watchers cost. */
const RUNS = 5

const put = (trial, ring, runs) => runOn(trial, [ring.loader], 'put', runs, FEW_CALLERS)

async function prepare(trial, { subject, ring, watchers }) {
  await warmUp(trial, ring, [ring.loader], ['put'])
  const began = performance.now()
  await ring.loader.store('openWatchers', watchers)
  const opening = watchers > 0 ? performance.now() - began : undefined
  trial.samples.add(subject, { opening }, (await put(trial, ring, 2)).errors)
}

/** Resolves to the member's peak memory while it took the puts. */
async function measurePuts(trial, { subject, ring }) {
  const { meters } = await record(trial, subject, ring, () => put(trial, ring, 3 / RUNS))
  return meters.find(({ name }) => name === ring.loader.name).rss
}

async function measureEvents(trial, { subject, ring, watchers }) {
  const member = ring.loader
  await member.store('openWatchers', Math.max(1, watchers))
  await member.call('prepare', 'watchedPut')
  const [puts, events] = await Promise.all([
    put(trial, ring, 1.5),
    runOn(trial, [member], 'watchedPut', 1.5, { callers: 1, restMs: 2 }),
  ])
  trial.samples.add(`${subject} events`, events.figures, events.errors)
  trial.samples.add(subject, {}, puts.errors)
  trial.samples.add(subject, {}, await member.store('watcherErrors'))
}

async function compare(trial, controlRing, disturbedRing) {
  const clusters = [
    { subject: 'control', ring: controlRing, watchers: 0 },
    { subject: 'disturbed', ring: disturbedRing, watchers: Math.ceil(WATCHERS * trial.settings.scale) },
  ]
  const rss = { control: 0, disturbed: 0 }
  for (const cluster of clusters) await prepare(trial, cluster)
  for (let run = 0; run < RUNS; run++) {
    for (const cluster of run % 2 === 0 ? clusters : clusters.toReversed()) {
      rss[cluster.subject] = Math.max(rss[cluster.subject], await measurePuts(trial, cluster))
    }
  }
  for (const cluster of clusters) await measureEvents(trial, cluster)
  trial.samples.add('control', { rss: rss.control })
  trial.samples.add('disturbed', { rss: rss.disturbed, rssOverControl: rss.disturbed - rss.control })
}

/** The control has its own cluster, because a member's memory also grows with the puts that it has taken. */
async function quietWatchers(trial) {
  for (let repeat = 0; repeat < trial.settings.repeats; repeat++) {
    await withRing(trial, (control) => withRing(trial, (disturbed) => compare(trial, control, disturbed)))
  }
}

export const WATCHER_ROWS = {
  watchers: { title: '10,000 quiet watchers on one member', run: quietWatchers },
}
