/** Each figure's heading and unit. */
const FIGURES = {
  rate: ['rate', '/s'],
  deliveries: ['deliveries', '/s'],
  room: ['on disk', ' MiB'],
  offered: ['offered', '/s'],
  p50: ['p50', ' ms'],
  p99: ['p99', ' ms'],
  longest: ['longest', ' ms'],
  pause: ['longest write', ' ms'],
  runsAgain: ['has written again after', ' ms'],
  started: ['all started after', ' ms'],
  bytesEach: ['memory for each', ' B'],
  idleWrites: ['writes while idle', '/s'],
  addedWrites: ['more than with no records', '/s'],
  overtaken: ['waiters overtaken', ''],
  leastShare: ["a member's least share", '%'],
  blocked: ['keys blocked for', ' ms'],
  sweep: ['all gone after', ' ms'],
  restart: ['restart', ' ms'],
  rebuild: ['rebuilt in', ' ms'],
  keysPerSecond: ['keys rebuilt', '/s'],
  timesRoom: ['most room, to what it had', ' ×'],
  opening: ['opened in', ' ms'],
  took: ['took', ' ms'],
  timesWire: ['of its time at 100 Mbit/s', ' ×'],
  crossings: ['crossed the link', ' ×'],
  nextCall: ['next small get', ' ms'],
  slowAlarms: ['member-slow alarms', ''],
  loopP99: ['event-loop delay, p99', ' ms'],
  proxyMicros: ["the proxy's CPU per request", ' µs'],
  cpuPercent: ['CPU', '%'],
  rss: ['RSS', ' MiB'],
  rssOverBare: ['over bare Node', ' MiB'],
  rssOverControl: ['over the control', ' MiB'],
  rssGrowth: ['RSS, last third to before', ' ×'],
  anonymous: ['without mapped files', ' MiB'],
  messages: ['messages per write', ''],
  bytes: ['bytes per write', ' B'],
  hellos: ['hellos per node', '/s'],
  helloBytes: ['hello bytes per node', ' B/s'],
}

const SUBJECTS = {
  member: 'ring-level, member',
  'member tasks': 'ring-level, tasks',
  inline: 'ring-level, inline',
  first: 'first release',
  client: 'ring-level, client',
  'etcd grouped': 'etcd, grouped',
  library: 'httpxy alone',
  valkey: 'Valkey',
  'valkey grouped': 'Valkey, grouped',
}

const isCpu = (figure) => figure.startsWith('cpu ')
export const subjectName = (subject) => SUBJECTS[subject] ?? subject
export const heading = (figure) => (isCpu(figure) ? `CPU per op, ${figure.slice(4)}` : (FIGURES[figure]?.[0] ?? figure))
export const number = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
export const quantity = (value, figure) => number(value) + (isCpu(figure) ? ' µs' : (FIGURES[figure]?.[1] ?? ''))

/** The median, then the lowest and highest run. */
export function withSpread(summary, figure) {
  if (!summary) return ''
  const { median, min, max } = summary
  return quantity(median, figure) + (min === max ? '' : ` (${number(min)}–${number(max)})`)
}

export function table(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|').replaceAll(/\s+/g, ' ')).join(' | ')} |`
  return [line(headings), `|${'---|'.repeat(headings.length)}`, ...rows.map(line)].join('\n')
}
