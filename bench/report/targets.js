const atLeast = (bound) => ({ bound, sign: '≥', holds: (value) => value >= bound })
const atMost = (bound) => ({ bound, sign: '≤', holds: (value) => value <= bound })
const under = (bound) => ({ bound, sign: '<', holds: (value) => value < bound })

/** With a `peer` the goal is for the ratio of the two medians, and else for our median. */
const target = (work, row, figure, goal, peer, subject = 'member') => ({ work, row, figure, goal, peer, subject })

export const TARGETS = [
  target('durable put', 'put', 'rate', atLeast(15), 'etcd'),
  target('durable put', 'put', 'rate', atLeast(2), 'etcd grouped'),
  target('durable put', 'put', 'rate', atLeast(1.2), 'valkey'),
  target('linearizable get', 'get', 'rate', atLeast(25), 'etcd'),
  target('linearizable get', 'get', 'rate', atLeast(0.8), 'valkey'),
  target('put, one caller, p50', 'put-one', 'p50', atMost(0.7), 'etcd'),
  target('get, one caller, p50', 'get-one', 'p50', atMost(0.25), 'etcd'),
  target('local get', 'local-get', 'rate', atLeast(1.5), 'level'),
  ...[...'abcdef'].map((mix) => target(`YCSB ${mix.toUpperCase()}`, `ycsb-${mix}`, 'rate', atLeast(5), 'etcd')),
  target('atomic batch of 10 keys', 'batch', 'rate', atLeast(2), 'etcd'),
  target('long scan, entries', 'scan', 'rate', atLeast(0.5), 'level'),
  target('pause after kill -9', 'kill', 'pause', atMost(0.1), 'etcd'),
  target('pause after a freeze', 'freeze', 'pause', atMost(0.5), 'etcd'),
  target('pause on close()', 'close', 'pause', under(50)),
  target('takeovers in a mass expiry', 'expiry', 'takeovers', atMost(0)),
  target('idle CPU', 'idle', 'cpuPercent', under(2)),
  target('idle RSS over bare Node', 'idle', 'rssOverBare', under(40)),
  target('event-loop delay at half load, p99', 'half-load', 'loopP99', under(10), undefined, 'half load'),
  target('ten times the data: put', 'growth', 'rate', atLeast(0.7), 'small', 'large'),
  target('ten times the data: RSS', 'growth', 'rss', under(400), undefined, 'large'),
  target('ten times the data: restart', 'growth', 'restart', under(2000), undefined, 'large'),
  // From a client, whose write takes one hop at any size. A member serves fewer of its own as the cluster grows.
  // The margin is for numbers that take a byte more, and for notices that go by the clock.
  target('24 nodes: messages per write', 'scaling', 'messages', atMost(1.05), 'client 3 nodes', 'client 24 nodes'),
  target('24 nodes: bytes per write', 'scaling', 'bytes', atMost(1.05), 'client 3 nodes', 'client 24 nodes'),
  target('overload: RING_OVERLOADED', 'overload', 'refused', atLeast(1), undefined, 'overload'),
  target('overload: puts that succeed', 'overload', 'rate', atLeast(0.5), 'full load', 'overload'),
  target('overload: RSS growth', 'overload', 'rssGrowth', atMost(1.1), undefined, 'overload'),
  target('overload: takeovers', 'overload', 'takeovers', atMost(0), undefined, 'overload'),
]

/** A figure that came with errors, on either side, meets no target. */
export function judge({ figure, goal, peer, subject }, { subjects, failure }) {
  const ours = subjects[subject]?.figures[figure]
  const theirs = subjects[peer]?.figures[figure]
  if (!ours || (peer && !theirs)) return { ours, theirs, verdict: failure ? 'failed' : 'not measured' }
  const ratio = peer ? ours.median / theirs.median : undefined
  const clean = !failure && [subject, peer].every((name) => Object.keys(subjects[name]?.errors ?? {}).length === 0)
  const met = goal.holds(ratio ?? ours.median)
  return { ours, theirs, ratio, verdict: clean ? (met ? 'met' : 'missed') : met ? 'void: errors' : 'missed, errors' }
}
