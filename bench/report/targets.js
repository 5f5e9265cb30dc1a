const atLeast = (bound) => ({ bound, sign: '≥', holds: (value) => value >= bound })
const atMost = (bound) => ({ bound, sign: '≤', holds: (value) => value <= bound })
const under = (bound) => ({ bound, sign: '<', holds: (value) => value < bound })
/** For what must never happen, which a median would hide. */
const inEveryRun = (goal) => ({ ...goal, everyRun: true })

/** With a `peer` the goal is for the ratio of the two medians, and else for our median. */
const target = (work, row, figure, goal, peer, subject = 'member') => ({ work, row, figure, goal, peer, subject })
const disturbed = (work, row, figure, goal, suffix = '') =>
  target(work, row, figure, goal, undefined, `disturbed${suffix}`)
const toControl = (work, row, figure, goal, suffix = '') =>
  target(work, row, figure, goal, `control${suffix}`, `disturbed${suffix}`)
const never = (work, row, figure) => disturbed(`${work}: ${figure}`, row, figure, inEveryRun(atMost(0)))

/** One comparison for each peer. A goal of `null` only shows the ratio. */
const beside = (work, row, figure, goals) =>
  Object.entries(goals).map(([peer, goal]) => target(work, row, figure, goal, peer))

export const TARGETS = [
  ...beside('durable put', 'put', 'rate', {
    valkey: atLeast(1),
    'etcd grouped': atLeast(2),
    etcd: null,
    first: atLeast(2.5),
    inline: null,
  }),
  ...beside('linearizable get', 'get', 'rate', { valkey: atLeast(1), etcd: null, first: null, inline: null }),
  ...beside('put, 1 ms between members', 'apart-put', 'rate', { valkey: null, 'etcd grouped': null }),
  ...beside('get, 1 ms between members', 'apart-get', 'rate', { valkey: null, etcd: null }),
  ...beside('put, one caller, p50', 'put-one', 'p50', { etcd: atMost(0.7), first: null, inline: null }),
  ...beside('get, one caller, p50', 'get-one', 'p50', { etcd: atMost(0.25), first: null, inline: null }),
  ...beside('local get', 'local-get', 'rate', { level: atLeast(1.5), inline: null }),
  ...beside('read, then compare-and-set', 'cas', 'rate', { etcd: null }),
  ...beside('atomic batch of 10 keys', 'batch', 'rate', { etcd: atLeast(6), first: null, inline: null }),
  ...beside('transaction of two keys', 'transaction', 'rate', { etcd: atLeast(6), first: null, inline: null }),
  ...[...'abcdef'].flatMap((mix) => {
    const goals = 'aef'.includes(mix) ? { etcd: atLeast(6), first: null } : { etcd: null, first: atLeast(1) }
    return beside(`YCSB ${mix.toUpperCase()}`, `ycsb-${mix}`, 'rate', goals)
  }),
  ...beside('increment of one key', 'increment', 'rate', { valkey: atLeast(1), 'valkey grouped': null }),
  target('one lock, 50 waiters: grants', 'lock', 'rate', atLeast(1000)),
  target('one lock, 50 waiters: overtaken', 'lock', 'overtaken', inEveryRun(atMost(0))),
  target("one lock, 50 waiters: a member's least share", 'lock', 'leastShare', atLeast(30)),
  ...beside('long scan, entries', 'scan', 'rate', { level: atLeast(0.7), first: null, inline: null }),
  toControl('puts to a range that is being scanned, p99', 'scanned-writers', 'p99', atMost(2)),
  target('requests through the distributor', 'distributor', 'rate', atLeast(0.9), 'library', 'distributor'),
  target('pause after kill -9', 'kill', 'pause', atMost(0.1), 'etcd'),
  target('pause after a freeze', 'freeze', 'pause', atMost(0.5), 'etcd'),
  target('pause after one zone of three is killed', 'zone', 'pause', under(1000), undefined, 'member killed'),
  target('pause after one zone of three freezes', 'zone', 'pause', under(1000), undefined, 'member frozen'),
  target('all three instances replaced, with a million keys', 'deploy', 'took', atMost(60_000)),
  target('all three instances replaced: longest write', 'deploy', 'pause', inEveryRun(atMost(250))),
  target('pause on close()', 'close', 'pause', under(30)),
  ...beside('pause on close()', 'close', 'pause', { etcd: null, first: null }),
  ...Object.entries({ 'work-kill': ['kill -9', 200], 'work-freeze': ['a freeze', 1500] }).flatMap(
    ([row, [fault, ms]]) => [
      target(`a role runs again after ${fault}`, row, 'runsAgain', atMost(ms)),
      target(`a role runs again after ${fault}`, row, 'runsAgain', null, 'etcd'),
      target(`a unit's tasks have all started after ${fault}`, row, 'started', atMost(ms), undefined, 'member tasks'),
      target(`a unit's tasks have all written after ${fault}`, row, 'runsAgain', atMost(ms), undefined, 'member tasks'),
    ],
  ),
  target('100,000 supervised records: all started after', 'supervised', 'started', atMost(10_000)),
  target('100,000 supervised records: memory for each', 'supervised', 'bytesEach', under(1024)),
  target('100,000 supervised records: writes that they add while idle', 'supervised', 'addedWrites', atMost(0)),
  target("three supervisors' renewals, however many records", 'supervised', 'idleWrites'),
  ...beside('jobs added and completed, beside BullMQ', 'jobs', 'rate', { valkey: atLeast(3) }),
  ...beside('from add to the handler, p50, beside BullMQ', 'jobs-idle', 'p50', { valkey: atMost(1) }),
  ...Object.entries({ waiting: 'behind a million waiting', completed: 'after a million completed' }).flatMap(
    ([subject, when]) => [
      target(`jobs ${when}`, 'backlog', 'rate', atLeast(0.8), 'empty', subject),
      target(`jobs ${when}: RSS without mapped files`, 'backlog', 'anonymous', null, 'empty', subject),
      target(
        `jobs ${when}: RSS without mapped files`,
        'backlog',
        'anonymous',
        atMost(1.25),
        'a fifth waiting',
        subject,
      ),
      target(`jobs ${when}: disk`, 'backlog', 'room', subject === 'waiting' ? null : atMost(1.25), 'empty', subject),
    ],
  ),
  ...beside('publish to 1,000 subscribers: deliveries', 'topic', 'deliveries', { valkey: atLeast(1) }),
  target('keys blocked by a caller killed in mid-transaction', 'abandoned', 'blocked'),
  target('a million keys expire together: all gone after', 'expiry', 'sweep', atMost(15_000)),
  target('a million keys expire together: longest write', 'expiry', 'pause'),
  target('a million keys expire together: longest scan', 'expiry', 'longest', null, undefined, 'scans'),
  target('a million keys expire together: takeovers', 'expiry', 'takeovers', atMost(0)),
  target('rebuilding a wiped member: keys', 'rebuild', 'keysPerSecond', atLeast(100_000), undefined, 'quiet'),
  target('rebuilding a wiped member: room', 'rebuild', 'timesRoom', atMost(1.5), undefined, 'quiet'),
  target('rebuilding under full load: keys', 'rebuild', 'keysPerSecond', null, undefined, 'rebuilding'),
  target('rebuilding under full load: puts', 'rebuild', 'rate', null, 'healthy', 'rebuilding'),
  target('idle CPU', 'idle', 'cpuPercent', under(1)),
  target('idle RSS over bare Node', 'idle', 'rssOverBare', under(55)),
  target('event-loop delay at half load, p99', 'half-load', 'loopP99', under(3), undefined, 'half load'),
  target('the same, beside a process with no store', 'half-load', 'loopP99', null, 'control', 'half load'),
  target('5 million keys: put', 'growth', 'rate', atLeast(0.7), 'small', 'large'),
  target('5 million keys: loading', 'growth', 'rate', null, undefined, 'large fill'),
  target('5 million keys: takeovers while loading', 'growth', 'takeovers', atMost(0), undefined, 'large fill'),
  target('5 million keys: RSS', 'growth', 'rss', null, undefined, 'large'),
  target('5 million keys: RSS without mapped files', 'growth', 'anonymous', under(300), undefined, 'large'),
  target('5 million keys: restart', 'growth', 'restart', atMost(1000), undefined, 'large'),
  // From a client, whose write takes one hop at any size. A member serves fewer of its own as the cluster grows.
  // The margin is for numbers that take a byte more, and for notices that go by the clock.
  target('24 nodes: messages per write', 'scaling', 'messages', atMost(1.05), 'client 3 nodes', 'client 24 nodes'),
  target('24 nodes: bytes per write', 'scaling', 'bytes', atMost(1.05), 'client 3 nodes', 'client 24 nodes'),
  target('overload: RING_OVERLOADED', 'overload', 'refused', atLeast(1), undefined, 'overload'),
  target('overload: puts that succeed', 'overload', 'rate', atLeast(0.5), 'full load', 'overload'),
  target('overload: RSS growth', 'overload', 'rssGrowth', atMost(1.1), undefined, 'overload'),
  target('overload: takeovers', 'overload', 'takeovers', atMost(0), undefined, 'overload'),
  ...Object.entries({ 'blocked-loop': 'blocked loop', 'full-pool': 'full thread pool' }).flatMap(([row, work]) => [
    never(work, row, 'takeovers'),
    toControl(`${work}: p99 on the others`, row, 'p99', atMost(2)),
  ]),
  ...Object.entries({ 'slow-disk': 'slow disk', 'slow-link': 'slow links' }).flatMap(([row, work]) => [
    toControl(`${work}: puts on the others after 5 s`, row, 'rate', atLeast(0.7)),
    toControl(`${work}: gets on the others`, row, 'rate', atLeast(0.7), ' gets'),
    disturbed(`${work}: member-slow alarms`, row, 'slowAlarms', inEveryRun(atLeast(1))),
  ]),
  toControl('quiet watchers: puts', 'watchers', 'rate', atLeast(0.9)),
  disturbed('quiet watchers: an event, p99', 'watchers', 'p99', atMost(20), ' events'),
  disturbed('quiet watchers: more RSS', 'watchers', 'rssOverControl', under(50)),
  disturbed('1 MiB writers: small puts on another member, p99', 'large-writers', 'p99', under(50)),
  disturbed('1 MiB writers: small puts on theirs, p99', 'large-writers', 'p99', under(50), ", writers' member"),
  disturbed('16 MiB get, to its time on the wire', 'wire-get', 'timesWire', atMost(1.3)),
  disturbed('16 MiB put, to its time on the wire', 'wire-put', 'timesWire', atMost(1.3)),
  never('one key, 600 callers', 'contention', 'timeouts'),
  toControl('one key, 600 callers: transactions', 'contention', 'rate', atLeast(0.8)),
  target('one key, 3 callers: transactions', 'contention', 'rate', atLeast(500), undefined, 'control'),
  ...['puts', 'scans', 'both'].flatMap((calls) => [
    disturbed(`twice full load, ${calls}: accepted calls, p50`, `twice-${calls}`, 'p50', under(500)),
    disturbed(`twice full load, ${calls}: RSS`, `twice-${calls}`, 'rss', inEveryRun(under(400))),
    never(`twice full load, ${calls}`, `twice-${calls}`, 'takeovers'),
  ]),
]

/** A figure that came with errors, on either side, meets no target. Nor does any of a row that broke down. */
export function judge({ figure, goal, peer, subject }, { subjects, failure, breakdown }) {
  const ours = subjects[subject]?.figures[figure]
  const theirs = subjects[peer]?.figures[figure]
  const hasErrors = (name) => Object.keys(subjects[name]?.errors ?? {}).length > 0
  const withErrors = [subject, peer].filter(hasErrors).map((name) => (name === peer ? "the peer's errors" : 'errors'))
  const trouble = breakdown ?? (failure ? 'failed' : withErrors.length > 0 ? `with ${withErrors.join(' and ')}` : '')
  const found = { ours, theirs, trouble }
  if (breakdown) return { ...found, verdict: `missed: ${breakdown}` }
  if (!ours && !failure && hasErrors(subject)) return { ...found, verdict: 'missed, errors' }
  if (!ours || (peer && !theirs)) return { ...found, verdict: failure ? 'failed' : 'not measured' }
  const ratio = peer ? ours.median / theirs.median : undefined
  const met = !goal || (goal.everyRun ? [ours.min, ours.max] : [ratio ?? ours.median]).every(goal.holds)
  return { ...found, ratio, verdict: trouble ? (met ? 'void: errors' : 'missed, errors') : met ? 'met' : 'missed' }
}
