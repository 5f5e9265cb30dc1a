// Where things go in the diagram. Pure functions of the status.

export const CARD = { width: 156, head: 50, padding: 8 }
export const CHIP = { width: 67, height: 36, gap: 6 }
const ROW = CHIP.height + CHIP.gap
const MARGIN = 18
const RING_SPACING = 235
const CELL = { width: 226, height: 168 }

/** The pairs that are next to each other. The ring closes over a closed unit. */
function neighborsOf(units, columns) {
  if (columns === undefined) {
    const ring = units.filter(({ state }) => state !== 'closed')
    return ring.length < 2 ? [] : ring.map((unit, at) => [unit.id, ring[(at + 1) % ring.length].id])
  }
  return units.flatMap((unit, at) =>
    [(at + 1) % columns === 0 ? undefined : units[at + 1], units[at + columns]]
      .filter((other) => other && other.state !== 'closed' && unit.state !== 'closed')
      .map((other) => [unit.id, other.id]),
  )
}

/** Pairs of running members with no direct link. */
export function brokenLinks({ members }) {
  const running = members.filter(({ state, links }) => state === 'up' || (state === 'leaving' && links.length > 0))
  return running.flatMap((a, at) =>
    running
      .slice(at + 1)
      .filter((b) => !a.links.includes(b.id) || !b.links.includes(a.id))
      .map((b) => [a.id, b.id]),
  )
}

/** Each half sits with whoever serves it: in the first row at its owner, in a further row elsewhere. */
function seatHalves(halves, cards) {
  return halves.flatMap((half) => {
    const card = cards.get(half.serving) ?? cards.get(half.owner)
    if (!card) return []
    const slot = card.member.id === half.owner ? Number(half.half === 'DCR') : 2 + card.guests++
    return [{ half, card, slot }]
  })
}

export function slotAt(slot) {
  return { x: CARD.padding + (slot % 2) * (CHIP.width + CHIP.gap), y: CARD.head + Math.floor(slot / 2) * ROW }
}

function heightOf({ member, guests }) {
  const rows = member.role === 'unit' ? 1 + Math.ceil(guests / 2) : 0
  return CARD.head + rows * ROW + 2
}

export function layOut({ layout, members, halves }) {
  const columns = layout.grid?.columns
  const units = members.filter(({ role }) => role === 'unit')
  const cards = new Map(members.map((member) => [member.id, { member, guests: 0 }]))
  const seats = seatHalves(halves, cards)
  for (const card of cards.values()) card.height = heightOf(card)

  // Room for one row of guests is always kept, so that a takeover moves halves and not members.
  const tallest = Math.max(
    heightOf({ member: { role: 'unit' }, guests: 2 }),
    ...units.map(({ id }) => cards.get(id).height),
  )
  const extra = tallest - (CARD.head + 2 * ROW + 2)
  const radius = units.length < 2 ? 0 : Math.max(160, (RING_SPACING + extra) / 2 / Math.sin(Math.PI / units.length))
  const place = (id, x, y) => Object.assign(cards.get(id), { x, y })
  units.forEach(({ id }, at) => {
    const angle = (2 * Math.PI * at) / units.length - (units.length === 2 ? Math.PI / 2 : 0)
    if (columns) place(id, (at % columns) * CELL.width, Math.floor(at / columns) * (CELL.height + extra))
    else place(id, radius * Math.sin(angle), -radius * Math.cos(angle))
  })

  // x and y are a card's anchor, where its links meet. Mirrors and witnesses stand in a column to the right.
  const anchors = units.map(({ id }) => cards.get(id))
  const xs = [...anchors.map(({ x }) => x), ...(columns ? [] : [-radius, radius])]
  const ys = anchors.map(({ y }) => y)
  const others = members.filter(({ role }) => role !== 'unit')
  const middle = (Math.min(...ys) + Math.max(...ys)) / 2
  others.forEach(({ id }, at) => {
    place(id, Math.max(...xs) + CELL.width, middle + (at - (others.length - 1) / 2) * 96)
  })
  for (const card of cards.values()) {
    card.left = card.x - CARD.width / 2
    card.top = card.y - heightOf({ member: card.member, guests: 0 }) / 2
  }

  const all = [...cards.values()]
  const left = Math.min(...xs) - CARD.width / 2 - MARGIN
  const right = Math.max(...xs, ...all.map(({ x }) => x)) + CARD.width / 2 + MARGIN
  const top = Math.min(...all.map((card) => card.top), columns ? 0 : -radius) - MARGIN
  const bottom = Math.max(...all.map((card) => card.top + tallest), columns ? 0 : radius) + MARGIN
  const box = { left, top, width: right - left, height: bottom - top }
  return { cards, seats, box, radius: columns ? 0 : radius, neighbors: neighborsOf(units, columns) }
}
