import { byId, colorOf, counted, shortened, show, svg } from './dom.js'
import { brokenLinks, CARD, CHIP, layOut, slotAt } from './layout.js'

const MAX_SCALE = 1.3

/** A half keeps its element for as long as it exists, so that it is seen to slide from one member to another. */
const chips = new Map()

export function drawDiagram(status) {
  const plan = layOut(status)
  const { left, top, width, height } = plan.box
  const diagram = byId('diagram')
  diagram.setAttribute('viewBox', `${left} ${top} ${width} ${height}`)
  diagram.style.maxWidth = `${width * MAX_SCALE}px`
  show(byId('links'), links(status, plan))
  show(
    byId('members'),
    [...plan.cards.values()].map((card) => memberCard(status, card)),
  )
  moveChips(status, plan.seats)
}

function links(status, { cards, neighbors, radius }) {
  const broken = brokenLinks(status)
  const isBroken = (pair) => broken.some((other) => other.every((id) => pair.includes(id)))
  const between = (pair) => pair.map((id) => cards.get(id))
  const backed = status.members.flatMap(({ id, units }) =>
    units.filter((unit) => cards.has(unit)).map((unit) => [id, unit]),
  )
  const intact = (pair, kind, d) => {
    const dead = between(pair).some(({ member }) => member.state === 'down' || member.state === 'closed')
    return svg('path', { class: `link ${kind} ${dead || isBroken(pair) ? 'dead' : ''}`, d })
  }
  return [
    ...backed.map((pair) => intact(pair, 'backs', detour(...between(pair), cards).d)),
    ...neighbors.map((pair) => {
      const [a, b] = between(pair)
      return intact(pair, '', radius ? arc(a, b, radius) : curve(a, b, 0).d)
    }),
    ...broken.map((pair) => {
      const { d, x, y } = detour(...between(pair), cards)
      return svg(
        'g',
        { class: 'broken' },
        svg('title', {}, `No direct link between ${pair.join(' and ')}`),
        svg('path', { class: 'link', d }),
        svg('circle', { cx: x, cy: y, r: 10 }),
        svg('path', { class: 'mark', d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8` }),
      )
    }),
    ...status.copies
      .filter(({ from, to }) => from !== to && cards.has(from) && cards.has(to))
      .map(({ from, to }) => {
        const { d, x, y, degrees } = curve(...between([from, to]), radius ? 24 : 44)
        return svg(
          'g',
          { class: 'copy' },
          svg('title', {}, `Copying from ${from} to ${to}`),
          svg('path', { class: 'link', d }),
          svg('circle', { cx: x, cy: y, r: 10 }),
          svg('path', { class: 'mark', d: 'M-2 -5l5 5l-5 5', transform: `translate(${x} ${y}) rotate(${degrees})` }),
        )
      }),
  ]
}

/** Clockwise along the ring. */
function arc(a, b, radius) {
  const theLongWay = a.x * b.y - a.y * b.x < -1
  return `M${a.x} ${a.y}A${radius} ${radius} 0 ${Number(theLongWay)} 1 ${b.x} ${b.y}`
}

/** A path that bows to one side, with its middle and its direction there. */
function curve(a, b, bow) {
  const angle = Math.atan2(b.y - a.y, b.x - a.x)
  const aside = (by) => [(a.x + b.x) / 2 - by * Math.sin(angle), (a.y + b.y) / 2 + by * Math.cos(angle)]
  const [x, y] = aside(bow / 2)
  return { d: `M${a.x} ${a.y}Q${aside(bow).join(' ')} ${b.x} ${b.y}`, x, y, degrees: (angle * 180) / Math.PI }
}

/** The least bowed path that does not run behind a third card, where it would seem to end. */
function detour(a, b, cards) {
  const others = [...cards.values()].filter((card) => card !== a && card !== b)
  const behind = (x, y) =>
    others.some(
      (card) => Math.abs(x - card.x) < CARD.width / 2 + 8 && y > card.top - 8 && y < card.top + card.height + 8,
    )
  const isClear = ({ x, y }) =>
    [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8].every((t) => {
      const at = (from, middle, to) => from + (to - from) * t + 4 * t * (1 - t) * (middle - (from + to) / 2)
      return !behind(at(a.x, x, b.x), at(a.y, y, b.y))
    })
  const paths = [0, 80, -80, 150, -150, 220, -220].map((bow) => curve(a, b, bow))
  return paths.find(isClear) ?? paths[0]
}

function noteOn({ halves }, { id, role, units, state, address }) {
  if (state !== 'up') return ['bad', state === 'closed' ? 'closed out' : state]
  const replicas = halves.flatMap((half) => half.replicas).filter((replica) => replica.id === id)
  const lag = replicas.reduce((sum, replica) => sum + replica.lag, 0)
  if (replicas.some(({ voting }) => !voting)) return ['warn', 'not voting']
  if (lag > 0) return ['warn', `${lag.toLocaleString('en')} behind`]
  return [
    '',
    role === 'unit'
      ? address
      : role === 'mirror'
        ? `mirror of ${units.length === 1 ? units[0] : counted(units.length, 'unit')}`
        : role,
  ]
}

function memberCard(status, { member, left, top, height }) {
  const { id, role, address, state, units } = member
  const [tone, note] = noteOn(status, member)
  const slots = role === 'unit' ? [slotAt(0), slotAt(1)] : []
  return svg(
    'g',
    { class: `member ${state} ${role}`, transform: `translate(${left} ${top})`, 'data-id': id },
    svg('title', {}, `${id}: ${role}${units.length > 0 ? ` of ${units.join(', ')}` : ''} at ${address}, ${state}`),
    svg('rect', { class: 'card', width: CARD.width, height, rx: 12 }),
    svg('text', { class: 'name', x: 11, y: 22 }, shortened(id, 12)),
    svg('circle', { class: `lamp ${tone}`, cx: CARD.width - 15, cy: 17, r: 4.5 }),
    svg('text', { class: `note ${tone}`, x: 11, y: 39 }, shortened(note, 21)),
    ...slots.map((slot) => svg('rect', { class: 'slot', ...slot, width: CHIP.width, height: CHIP.height, rx: 7 })),
  )
}

function moveChips(status, seats) {
  const unused = new Set(chips.keys())
  for (const { half, card, slot } of seats) {
    const name = `${half.owner} ${half.half}`
    unused.delete(name)
    const chip = chips.get(name) ?? svg('g', { 'data-half': name })
    const { x, y } = slotAt(slot)
    chip.style.transform = `translate(${card.left + x}px, ${card.top + y}px)`
    chip.setAttribute('class', `chip ${colorOf(status, half.owner)} ${half.serving === undefined ? 'unserved' : ''}`)
    const service = half.serving === undefined ? 'with no one replica serving all' : `served by ${half.serving}`
    show(chip, [
      svg('title', {}, `${name}: ${counted(half.parts.length, 'part')}, ${service}`),
      svg('rect', { width: CHIP.width, height: CHIP.height, rx: 7 }),
      svg('text', { class: 'owner', x: CHIP.width / 2, y: 15 }, shortened(half.owner, 8)),
      svg('text', { x: CHIP.width / 2, y: 29 }, half.half),
    ])
    if (!chips.has(name)) chips.set(name, byId('chips').appendChild(chip))
  }
  for (const name of unused) {
    chips.get(name).remove()
    chips.delete(name)
  }
}
