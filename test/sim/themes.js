// Some faults show only when several rare choices meet. A theme makes the choices that go together, and leaves the rest
// of the plan as it was drawn.
import { drawAim } from './aimed-faults.js'
import { restores } from './restore-theme.js'
import { upgrades } from './upgrade-theme.js'
import { zones } from './zone-theme.js'

const units = (count) => Array.from({ length: count }, (_, i) => ({ id: `n${i + 1}` }))
const plus = (members, ...others) => [
  ...members,
  ...others.map((spec, i) => ({ id: `n${members.length + i + 1}`, ...spec })),
]
const WITNESS = { role: 'witness' }
const MIRROR = { role: 'mirror', units: ['n1'] }
const MAJORITY = { quorum: undefined }
const NO_HEALING = { heals: false, options: { ...MAJORITY, healAfter: 3_600_000 } }

const aims = (dice, count, groups) => Array.from({ length: count }, () => drawAim(dice, groups))
const fewFaults = (dice, plan) => dice.some(plan.faults, 0, 2)

const smallWitness = (dice) => ({ witnessBytes: Math.round(dice.scale(1000, 10_000)) })
/** A witness moves its log to rows of a few entries, and soon rewrites the log file without them. */
const earlySpills = (dice) => ({
  spillBytes: Math.round(dice.scale(1, 3000)),
  pageBytes: Math.round(dice.scale(50, 5000)),
  logBytes: Math.round(dice.scale(500, 10_000)),
})

const THEMES = {
  witnesses: (dice, plan) => ({
    members: dice.pick([
      plus(units(2), WITNESS),
      plus(units(2), WITNESS),
      plus(units(3), WITNESS),
      plus(units(3), WITNESS),
      plus(units(2), WITNESS, dice.pick([WITNESS, MIRROR])),
      plus(units(1), WITNESS, ...dice.some([WITNESS, MIRROR])),
    ]),
    options: { parts: dice.int(1, 2), ...(dice.chance(0.8) && MAJORITY) },
    limits: { ...(dice.chance(0.3) && smallWitness(dice)), ...(dice.chance(0.8) && earlySpills(dice)) },
    largestValue: 1000,
    faults: fewFaults(dice, plan),
    aims: aims(dice, dice.int(0, 2), ['move', 'move', 'takeover']),
    churn: { joiners: dice.some(['unit', 'witness', 'witness', 'mirror'], 0, dice.int(1, 2)) },
    episodes: ['churn'],
  }),

  fullWitness: (dice, plan) => ({
    members: plus(units(2), WITNESS),
    options: { parts: dice.int(1, 2), ...MAJORITY },
    limits: { ...smallWitness(dice), ...(dice.chance(0.8) && earlySpills(dice)) },
    faults: fewFaults(dice, plan),
    churn: { away: 'a unit', ...(dice.chance(0.6) && { leavers: 0, joiners: [], diskLoss: 'after' }) },
    episodes: ['churn'],
  }),

  witnessLog: (dice, plan) => ({
    members: plus(units(2), WITNESS),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(1, 3), layout: undefined },
    limits: { ...earlySpills(dice), ...(dice.chance(0.15) && smallWitness(dice)) },
    largestValue: 1000,
    faults: fewFaults(dice, plan),
    aims: aims(dice, dice.int(0, 1), ['takeover']),
    episodes: ['alternatingUnits'],
  }),

  /** A replica is rebuilt, and misses its seating while the others go on, of which one then dies. */
  seating: (dice) => ({
    members: plus(units(2), dice.pick([WITNESS, MIRROR])),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: 1 },
    faults: [],
    episodes: ['reseating'],
  }),

  interruptedMove: () => ({
    members: plus(units(3), WITNESS),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: 1, layout: undefined },
    episodes: ['interruptedMove'],
  }),

  /** Masters that die with entries unsent, one after another, while the log travels an entry or two at a time. */
  takeovers: (dice, plan) => ({
    members: dice.pick([units(3), plus(units(3), MIRROR, MIRROR)]),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(1, 3) },
    limits: { windowBytes: dice.int(1, 600) },
    workloads: [dice.pick(['registers', 'counters', 'flags'])],
    largestValue: 16,
    networkLatency: dice.scale(0.1, 2),
    diskLatency: dice.scale(0.2, 3),
    faults: fewFaults(dice, plan),
    faultSpans: [5, 20, 100, 200],
    aims: [
      { moment: "a master's first entry", effect: 'kill', victim: 'sender', chance: 0.4, unheard: true },
      {
        moment: dice.pick(['a write in the log', 'accepted']),
        effect: 'kill',
        victim: 'sender',
        chance: 0.1,
        unheard: true,
      },
      ...dice.some(
        [
          { moment: "a master's first entry", effect: 'lose', victim: 'receiver', chance: 0.3, unheard: true },
          { moment: 'promise', effect: 'delay', victim: 'sender', chance: 0.2, unheard: true },
          drawAim(dice, ['takeover']),
        ],
        0,
      ),
    ],
    episodes: ['storm'],
  }),

  overruledLog: (dice) => ({
    members: plus(units(3), MIRROR, MIRROR),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: 1, layout: undefined },
    limits: { windowBytes: 1 },
    workloads: ['flags'],
    rate: 10,
    networkLatency: dice.scale(0.1, 1),
    diskLatency: dice.scale(0.2, 2),
    lasting: 'nothing',
    episodes: ['overruledLog'],
  }),

  transactions: (dice, plan) => ({
    members: units(dice.int(3, 5)),
    options: { parts: dice.int(2, 4) },
    workloads: dice.some(['bank', 'batches', 'lists', 'pairs'], 1, 2),
    faults: fewFaults(dice, plan),
    aims: aims(dice, dice.int(2, 3), ['transaction', 'transaction', 'read']),
    episodes: ['storm'],
  }),

  /** Batches share transactions only where the same members hold their parts. A client may not hear who serves those. */
  sharing: (dice, plan) => ({
    members: units(3),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(3, 8) },
    client: true,
    favored: 'c',
    workloads: ['pairs'],
    rate: 60,
    budget: 600,
    faults: fewFaults(dice, plan),
    blocked: dice.chance(0.5) ? [{ moment: 'hello', to: 'c' }] : [],
    aims: aims(dice, 2, ['transaction']).map((aim) => ({ ...aim, moment: 'a shared prepare' })),
    episodes: ['storm'],
  }),

  forgetting: (dice) => ({
    members: units(3),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: 3 },
    client: true,
    limits: { callerMemoryMs: dice.int(300, 1000), agelessCallers: 0 },
    workloads: [dice.pick(['bank', 'batches', 'batches', 'lists', 'pairs'])],
    rate: 15,
    skew: 0,
    episodes: ['freeze'],
  }),

  /** Replicas that fall behind and get copies, under scans and watchers that read in small pages. */
  copies: (dice) => ({
    members: units(dice.int(3, 4)),
    options: { parts: dice.int(1, 2), ...MAJORITY },
    limits: { tailBytes: dice.int(1, 600), flushMs: 5, pageBytes: dice.int(10, 2000) },
    workloads: [dice.pick(['bank', 'batches', 'flags']), ...dice.some(['watchers', 'expiry'], 0, 1)],
    largestValue: 16,
    faults: dice.some(['kill', 'deaf', 'pause', 'powerCut'], 1, 2),
    aims: [
      { moment: 'append', effect: 'lose', victim: 'receiver', chance: 0.02, unheard: true },
      dice.chance(0.5)
        ? drawAim(dice, ['copy'])
        : { moment: 'install', effect: 'powerCut', victim: 'receiver', chance: 0.5, unheard: false },
    ],
    episodes: ['storm'],
  }),

  /** Mirrors that need copies at the same moment, and are struck amid the pass that serves them all. */
  sharedPasses: (dice, plan) => ({
    members: plus(units(3), ...Array(dice.int(2, 3)).fill(MIRROR)),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(1, 3), layout: undefined, quorum: { write: 2 } },
    limits: { tailBytes: dice.int(1, 600), flushMs: 5, pageBytes: dice.int(10, 100) },
    workloads: [dice.pick(['registers', 'batches', 'flags']), ...dice.some(['expiry'], 0, 1)],
    largestValue: 16,
    faults: fewFaults(dice, plan),
    aims: [{ ...drawAim(dice, ['copy']), moment: 'chunk', victim: 'receiver', chance: dice.pick([0.02, 0.1]) }],
    episodes: ['sharedPass'],
  }),

  /** Parts move while a client hears nothing of it, and the replicas that they have left are not told to go. */
  staleRoutes: (dice) => ({
    members: units(dice.int(4, 5)),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(2, 6) },
    client: true,
    workloads: ['positions', 'registers'],
    largestValue: 16,
    // Only the answers to its own calls keep the client from giving the members up.
    favored: 'c',
    rate: 150,
    budget: 500,
    faults: dice.chance(0.3) ? ['noise'] : [],
    blocked: [{ moment: 'hello', to: 'c' }, ...(dice.chance(0.8) ? [{ moment: 'dismiss' }] : [])],
    aims: aims(dice, dice.int(0, 1), ['move']),
    churn: { leavers: dice.int(1, 3), joiners: dice.some(['unit'], 0, 1), away: 'nobody', diskLoss: 'none' },
    episodes: ['churn'],
  }),

  /** Parts move away from a replica that has promised an epoch which nobody else knows of. */
  unheardCandidate: (dice) => ({
    members: units(dice.pick([3, 3, 4])),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(1, 6) },
    episodes: ['unheardCandidate'],
  }),

  watches: (dice, plan) => ({
    limits: {
      pageBytes: dice.int(10, 100),
      watcherBytes: dice.int(1, 3000),
      ...(dice.chance(0.5) && { pushBytes: dice.int(1, 500), flushRows: dice.int(1, 5) }),
    },
    workloads: [dice.pick(['registers', 'batches']), 'watchers'],
    crowd: dice.pick([4, 12, 30]),
    client: dice.chance(0.7),
    faults: fewFaults(dice, plan),
    aims: aims(dice, dice.int(0, 3), ['watch']),
    episodes: ['storm'],
  }),

  /** Mirrors that hold every part, and that the units can do without. They need copies after a short absence. */
  mirrorFeeds: (dice, plan) => ({
    members: plus(units(3), ...Array(dice.int(1, 2)).fill({ role: 'mirror', units: ['n1', 'n2'] })),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(1, 3), layout: undefined, quorum: { write: 3 } },
    client: true,
    favored: 'c',
    // The episode goes back to its first cursor.
    limits: { tailBytes: dice.int(1, 2000), flushMs: 5, historyGraceMs: 600_000 },
    workloads: [dice.pick(['registers', 'batches']), 'watchers'],
    largestValue: 16,
    rate: 20,
    networkLatency: dice.scale(0.1, 2),
    diskLatency: dice.scale(0.2, 3),
    faults: fewFaults(dice, plan),
    aims: aims(dice, dice.int(0, 2), ['watch', 'copy']),
    episodes: dice.shuffle(['storm', 'failingMirrors']),
  }),

  /** Work that moves, with more holders that go on unaware of it than a random choice of faults gives. */
  roles: (dice, plan) => ({
    workloads: dice.some(['leaders', 'supervised']),
    client: dice.chance(0.5),
    faults: [...dice.some(['pause', 'kill', 'mute', 'restart', 'shortLivedClients'], 1, 2), ...fewFaults(dice, plan)],
    episodes: ['storm', ...plan.episodes.slice(0, dice.int(0, 1))],
  }),

  clocks: (dice, plan) => ({
    members: dice.pick([units(3), units(4), plus(units(2), WITNESS)]),
    workloads: dice.some(['expiry', 'locks']),
    faults: ['clockFarAhead', ...fewFaults(dice, plan)],
    skew: dice.pick([0, 20]),
    episodes: ['storm'],
  }),

  slowMembers: (dice, plan) => ({
    members: units(dice.pick([3, 3, 4, 5])),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(3, 6), helloInterval: 100, suspectAfter: 500 },
    largestValue: 16,
    rate: 15,
    networkLatency: dice.scale(0.1, 0.5),
    diskLatency: dice.scale(0.2, 1),
    faults: fewFaults(dice, plan),
    // A scan pauses the writes to its range for as long as its caller takes, so progress is judged without scans.
    ...dice.pick([
      { episodes: ['slowMember'], workloads: ['registers', 'counters'] },
      { episodes: ['stormWhileSlow'] },
    ]),
  }),

  overload: (dice, plan) => ({
    members: units(dice.int(3, 4)),
    options: { parts: dice.int(1, 3), ...MAJORITY },
    client: true,
    limits: { activeRequests: dice.int(4, 12) },
    // On links this slow, transactions over several contended keys commit only three times a second.
    workloads: dice.some(['counters', 'flags', 'registers'], 1, 2),
    largestValue: 16,
    rate: 20,
    networkLatency: dice.scale(8, 25),
    faults: fewFaults(dice, plan),
    episodes: ['flood'],
  }),

  soleFounder: () => ({
    members: units(1),
    options: MAJORITY,
    episodes: ['join', 'secondFounding'],
  }),

  /** Values that travel in pieces, which small messages overtake, on narrow wires and through the usual faults. */
  largeValues: (dice, plan) => ({
    members: dice.pick([units(3), units(3), units(4), plus(units(2), WITNESS)]),
    ...NO_HEALING,
    options: { ...NO_HEALING.options, parts: dice.int(2, 4) },
    client: true,
    limits: {
      copyTailBytes: 96 * 2 ** 20,
      copyBytesPerSecond: 32 * 2 ** 20,
      // A write that is longer on the wire than this is rightly sent again.
      callerMemoryMs: 60_000,
      ...(dice.chance(0.5) && { backlogBytes: 800_000 }),
    },
    workloads: ['registers', ...dice.some(['batches', 'expiry', 'watchers'], 0, 1)],
    smallestPadded: 50_000,
    largestValue: 300_000,
    rate: 30,
    budget: 100,
    faults: ['narrowWire', ...fewFaults(dice, plan)],
    episodes: dice.shuffle(['storm', 'largeTransfer']),
  }),

  /** What the state machine works out by itself. */
  operations: (dice, plan) => ({
    // Live maps and a lock's waiters then lose their place in history whenever they are cut off for a moment.
    ...(dice.chance(0.4) && {
      client: true,
      limits: { ...plan.limits, historyBytes: 100, historyGraceMs: 50, flushMs: 10 },
    }),
    workloads: [
      ...dice.some(['locks', 'counters', 'ranges', 'ephemerals', 'touches', 'liveMaps'], 1, 2),
      ...(dice.chance(0.3) ? ['watchers'] : []),
    ],
    episodes: ['storm'],
  }),

  /** Jobs and topics, through whatever members, faults and episodes have been drawn. */
  messaging: (dice) => ({
    workloads: dice.pick([['jobs'], ['topics'], ['jobs', 'topics']]),
    client: dice.chance(0.5),
    importing: dice.chance(0.15),
  }),

  /** `stats()` counts the whole store, so its workload runs alone. */
  sizes: () => ({ workloads: ['sizes'] }),

  /** Instances that find each other by a name that lags, and are replaced by others with new addresses and empty disks. */
  deploys: (dice) => {
    const expect = dice.pick([1, 2, 3, 3, 3, 3])
    const chance = () => dice.pick([0, 0, dice.scale(0.02, 0.4)])
    const lagMs = dice.pick([0, dice.scale(10, 1000), dice.scale(1000, 6000)])
    const answers = { lagMs, partial: chance(), empty: chance(), failing: chance() }
    return {
      members: units(expect + dice.pick([0, 0, 0, 1, 2, 3])),
      discovery: { expect, madeUpIds: dice.chance(0.6), ...answers },
      options: { parts: dice.int(1, 4), ...MAJORITY, healAfter: 4000, forgetAfter: 12_000 },
      client: false,
      skew: 0,
      stormAtFounding: dice.chance(0.4),
      lasting: 'nothing',
      episodes: dice.some(['deploy', 'deploy', 'deploy', 'replaceByKilling'], 1, 2),
    }
  },

  upgrades,
  zones,
  restores,
}

/** How often each is drawn, in relation to the others. Seeds without a theme mix what no theme has thought of. */
const SHARES = {
  none: 32,
  witnesses: 12,
  fullWitness: 3,
  seating: 2,
  takeovers: 9,
  overruledLog: 1,
  transactions: 8,
  forgetting: 3,
  copies: 5,
  sharedPasses: 1,
  staleRoutes: 3,
  unheardCandidate: 3,
  watches: 2,
  clocks: 3,
  soleFounder: 1,
  slowMembers: 3,
  upgrades: 5,
  interruptedMove: 1,
  witnessLog: 3,
  largeValues: 3,
  overload: 2,
  operations: 4,
  messaging: 5,
  mirrorFeeds: 2,
  roles: 3,
  zones: 3,
  deploys: 4,
  restores: 2,
  sizes: 1,
  sharing: 1,
}

/** The part of a plan that a theme decides, with the theme's name. */
export function drawTheme(dice, plan) {
  const theme = dice.pick(Object.entries(SHARES).flatMap(([name, share]) => Array(share).fill(name)))
  if (theme === 'none') return { theme }
  return { theme, stormAtFounding: false, importing: false, ...THEMES[theme](dice, plan) }
}
