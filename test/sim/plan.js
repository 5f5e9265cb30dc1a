import { drawAim, MOMENTS } from './aimed-faults.js'
import { FAULTS } from './faults.js'
import { drawTheme } from './themes.js'
import { WORKLOADS } from './workloads/index.js'

const HUGE_VALUE = 700_000
const ROOMY_COPIES = { copyTailBytes: 96 * 2 ** 20, copyBytesPerSecond: 32 * 2 ** 20 }

/** What a seed draws before it starts. Leaving things out matters: a fault that always strikes hides the others. */
export function drawPlan(dice) {
  const plan = drawAnyPlan(dice)
  const theme = drawTheme(dice, plan)
  // With less room for later writes than one of these values, no copy could end while they are written.
  const roomy = (theme.largestValue ?? plan.largestValue) === HUGE_VALUE && ROOMY_COPIES
  const limits = plan.limits || theme.limits ? { ...plan.limits, ...roomy, ...theme.limits } : undefined
  return {
    ...plan,
    ...theme,
    options: { ...plan.options, ...theme.options },
    churn: { ...plan.churn, ...theme.churn },
    limits,
  }
}

function drawAnyPlan(dice) {
  const members = drawMembers(dice)
  const heals = dice.chance(0.25)
  const options = {
    parts: dice.chance(0.01) ? 48 : dice.pick([1, 1, 2, 2, 3, 4, 4, 6, 8]),
    ...(dice.chance(0.25) && { layout: { grid: { columns: dice.int(2, 3) } } }),
    ...(dice.chance(0.3) && { quorum: { [dice.pick(['read', 'write'])]: dice.int(1, 4) } }),
    ...(dice.chance(0.2) && { helloInterval: 50, suspectAfter: dice.int(150, 300) }),
    healAfter: heals ? dice.int(700, 2000) : 3_600_000,
  }
  const names = Object.keys(WORKLOADS).filter((name) => !['jobs', 'topics', 'restored', 'sizes'].includes(name))
  const writers = names.filter((name) => name !== 'watchers' && name !== 'positions')
  const episodes = [
    ...['storm', 'storm', 'storm', 'storm', 'injury', 'injury', 'churn', 'churn'],
    ...['join', 'removal', 'outage', 'newAddresses', 'freeze'],
  ]
  return {
    members,
    options,
    heals,
    client: dice.chance(0.3),
    limits: dice.chance(0.6) ? drawLimits(dice) : undefined,
    largestValue: dice.chance(0.02) ? HUGE_VALUE : dice.pick([16, 16, 1000, 8000]),
    workloads: [...dice.some(writers, 1, 3), ...['watchers', 'positions'].filter(() => dice.chance(0.25))],
    rate: dice.int(30, 90),
    budget: dice.int(100, 300),
    faults: dice.some(Object.keys(FAULTS), 2, 7),
    faultGap: Math.round(dice.scale(100, 1000)),
    faultSpans: [5, 300, 600],
    aims: Array.from({ length: dice.pick([0, 0, 1, 2]) }, () => drawAim(dice, Object.keys(MOMENTS))),
    blocked: [],
    churn: {
      leavers: dice.pick([0, 0, 1, 1, 1, 2]),
      joiners: Array.from({ length: dice.pick([0, 0, 1, 1, 2]) }, () =>
        dice.pick(['unit', 'unit', 'mirror', 'witness']),
      ),
      away: dice.pick(['nobody', 'nobody', 'a unit', 'a unit', 'anybody']),
      diskLoss: dice.pick(['none', 'none', 'amid', 'after', 'after']),
    },
    networkLatency: dice.scale(0.1, 5),
    diskLatency: dice.scale(0.2, 8),
    drift: dice.pick([0, 0.001, 0.1]),
    skew: dice.pick([0, 0, 20, 400, 2000, 100_000]),
    stormAtFounding: dice.chance(0.15),
    episodes: [
      ...(members === 'lone' ? ['storm', 'join', 'join'].slice(0, dice.int(1, 3)) : []),
      ...Array.from({ length: dice.pick([1, 1, 2]) }, () => dice.pick(episodes)),
      // With fewer members, none can be healed over.
      ...(heals && members !== 'lone' && members.length > 3 ? ['outage'] : []),
    ],
    lasting: dice.pick(['nothing', 'nothing', 'death', 'cut']),
    importing: dice.chance(0.15),
  }
}

function drawMembers(dice) {
  const size = dice.pick([0, 1, 2, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7])
  if (size === 0) return 'lone'
  const ids = Array.from({ length: size }, (_, i) => `n${i + 1}`)
  if (size === 3 && dice.chance(0.25)) return [{ id: 'n1' }, { id: 'n2' }, { id: 'n3', role: 'witness' }]
  const units = ids.slice(0, size > 2 && dice.chance(0.25) ? dice.int(Math.max(2, size - 3), size - 1) : size)
  return ids.map((id) => (units.includes(id) ? { id } : { id, role: 'mirror', units: dice.some(units, 1, 2) }))
}

/** Small enough that a few hundred operations trim logs, force copies and outrun the memory of requests. */
function drawLimits(dice) {
  const ranges = {
    logBytes: [2000, 100_000],
    tailBytes: [500, 50_000],
    copyTailBytes: [50_000, 1_000_000],
    spillBytes: [1, 20_000],
    windowBytes: [2000, 100_000],
    cacheBytes: [1, 20_000],
    indexBytes: [1, 5000],
    flushRows: [1, 50],
    flushMs: [5, 250],
    pageBytes: [50, 5000],
    pushBytes: [50, 5000],
    watcherBytes: [1, 5000],
    copyBytesPerSecond: [500_000, 10_000_000],
    firstScrubMs: [200, 5000],
    scrubMs: [2000, 10_000],
    ...(dice.chance(0.2) && { historyBytes: [1000, 100_000], historyGraceMs: [200, 2000] }),
    ...(dice.chance(0.2) && { callerMemoryMs: [500, 5000] }),
  }
  const chosen = Object.entries(ranges).filter(() => dice.chance(0.75))
  const limits = Object.fromEntries(chosen.map(([name, range]) => [name, Math.round(dice.scale(...range))]))
  return limits.callerMemoryMs ? { ...limits, agelessCallers: 0 } : limits
}
