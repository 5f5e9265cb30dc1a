import { FEW_CALLERS, record, runOn, warmUp, withRing } from './disturbance.js'

const WATCHERS = 10_000

/** Resolves to the member's peak memory while it took the puts. */
async function measure(trial, subject, ring, watchers) {
  const member = ring.loader
  await warmUp(trial, ring, [member], ['put'])
  const began = performance.now()
  await member.store('openWatchers', watchers)
  const opening = watchers > 0 ? performance.now() - began : undefined
  const { meters } = await record(trial, subject, ring, () => runOn(trial, [member], 'put', 3, FEW_CALLERS))
  const { rss } = meters.find(({ name }) => name === member.name)
  trial.samples.add(subject, { opening, rss })

  await member.store('openWatchers', Math.max(1, watchers))
  await member.call('prepare', 'watchedPut')
  const [puts, events] = await Promise.all([
    runOn(trial, [member], 'put', 1.5, FEW_CALLERS),
    runOn(trial, [member], 'watchedPut', 1.5, { callers: 1, restMs: 2 }),
  ])
  trial.samples.add(`${subject} events`, events.figures, events.errors)
  trial.samples.add(subject, {}, puts.errors)
  trial.samples.add(subject, {}, await member.store('watcherErrors'))
  return rss
}

/** The control has its own cluster, because a member's memory also grows with the puts that it has taken. */
async function quietWatchers(trial) {
  const counts = Object.entries({ control: 0, disturbed: Math.ceil(WATCHERS * trial.settings.scale) })
  for (let repeat = 0; repeat < trial.settings.repeats; repeat++) {
    const rss = {}
    for (const [subject, count] of repeat % 2 === 0 ? counts : counts.toReversed()) {
      rss[subject] = await withRing(trial, (ring) => measure(trial, subject, ring, count))
    }
    trial.samples.add('disturbed', { rssOverControl: rss.disturbed - rss.control })
  }
}

export const WATCHER_ROWS = {
  watchers: { title: '10,000 quiet watchers on one member', run: quietWatchers },
}
