import { byId, clockOf, colorOf, counted, html, named, show } from './dom.js'
import { answers, brokenLinks, conditionOf, isAbsent, memberOf } from './members.js'

const SHOWN_EVENTS = 12
const UNKNOWN = 'not known'

export function fillPanels(status) {
  const { layout, members, halves, version, activity, leaders, tasks, queues } = status
  const parts = halves.reduce((sum, half) => sum + half.parts.length, 0)
  const shape = layout.grid ? `A grid of ${counted(layout.grid.columns, 'column')}` : 'A ring'
  show(byId('summary'), [
    `${shape} with ${counted(members.length, 'member')} and ${counted(parts, 'part')}, at version ${version}`,
  ])
  fillList(
    'broken',
    brokenLinks(status).map(([a, b]) => html('li', {}, named(a), ' and ', named(b), ' have no direct link')),
  )
  fillList('copies', status.copies.map(copyItem))
  fillList('work', [
    ...(leaders ?? []).map((role) => roleItem(status, role)),
    ...(tasks ?? []).map((row) => taskItem(status, row)),
  ])
  show(byId('events'), status.events.slice(0, SHOWN_EVENTS).map(eventItem))
  fillTable('members', [
    ...members.map((member) => memberRow(status, member)),
    ...(activity
      ? [
          [
            ['This gateway'],
            ['client'],
            ['–'],
            ['–'],
            [rateOf(activity.reads)],
            [rateOf(activity.writes)],
            ['–'],
            ['–'],
          ],
        ]
      : []),
  ])
  fillTable(
    'halves',
    halves.map((half) => halfRow(status, half)),
  )
  fillTable('queues', (queues ?? []).map(queueRow))
  const isOutage = halves.some(({ readable, writable }) => !readable || !writable)
  noteDoubt('work-doubt', leaders, isOutage)
  noteDoubt('queue-doubt', queues, isOutage)
}

/** Roles, tasks and queues are read from any copy, which only a quorum keeps up to date. */
function noteDoubt(id, list, isOutage) {
  show(byId(id), [list ? isOutage && 'In this outage, this may be old or incomplete.' : 'Not known just now.'])
  if (!list) byId(id).closest('section').hidden = false
}

function fillList(id, items) {
  show(byId(id), items)
  byId(id).closest('section').hidden = items.length === 0
}

/** A row is a list of cells, and a cell a list of nodes. On a narrow screen, each cell shows its column's name. */
function fillTable(id, rows) {
  const labels = Array.from(byId(id).closest('table').tHead.rows[0].cells, ({ textContent }) => textContent)
  const cell = (nodes, at) =>
    at === 0
      ? html('th', { scope: 'row' }, ...nodes)
      : html('td', { 'data-label': labels[at] }, html('div', {}, ...nodes))
  fillList(
    id,
    rows.map((cells) => html('tr', {}, ...cells.map(cell))),
  )
}

const toned = (tone, ...words) => html('span', { class: tone }, ...words)
const figure = (value) =>
  value.toLocaleString('en', value < 10 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 })

function rateOf(rate) {
  if (!rate) return UNKNOWN
  return `${figure(rate.perSecond)}/s${rate.meanMs === undefined ? '' : `, ${figure(rate.meanMs)}\u00a0ms`}`
}

function memberRow(status, member) {
  const { id, address, zone, version, activity } = member
  return [
    [named(id), address && address !== id && html('small', {}, address)],
    [toned(...conditionOf(status, member))],
    [zone ? named(zone) : 'none'],
    [String(version ?? UNKNOWN)],
    ...['reads', 'writes', 'commits', 'syncs'].map((name) => [rateOf(activity?.[name])]),
  ]
}

function halfRow(status, { owner, half, parts, serving, readable, writable, replicas, r, w }) {
  const stoppage = readable ? 'writes have stopped' : writable ? 'reads have stopped' : 'stopped'
  const server =
    serving === undefined ? toned('warn', 'moving') : toned(serving === owner ? '' : 'warn', named(serving))
  return [
    [html('i', { class: colorOf(status, owner) }), named(owner), ` ${half}`],
    [String(parts.length)],
    [readable && writable ? server : toned('bad', stoppage)],
    replicas.map((replica) => replicaTag(status, replica)),
    [`r ${r}, w ${w}`],
  ]
}

function replicaTag(status, { id, votes, voting, lag }) {
  const down = isAbsent(memberOf(status, id) ?? {})
  const notes = [
    votes > 1 && counted(votes, 'vote'),
    down ? 'down' : !voting && 'not voting',
    lag > 0 && `lag ${lag.toLocaleString('en')}`,
  ].filter(Boolean)
  return toned(`tag ${down ? 'bad' : voting ? '' : 'warn'}`, named(id), notes.length > 0 && ` ${notes.join(', ')}`)
}

function queueRow({ name, waiting, delayed, active, failed, completed }) {
  const cell = (count, tone = '') => [toned(tone, count.toLocaleString('en'))]
  return [
    [named(name)],
    cell(waiting),
    cell(delayed),
    cell(active),
    cell(failed, failed > 0 ? 'bad' : ''),
    cell(completed),
  ]
}

/** A record goes on naming its holder until another takes over. */
const isSilent = (status, member) => Boolean(member) && !answers(memberOf(status, member))

function roleItem(status, { name, member }) {
  const silent = isSilent(status, member)
  const leader = member ? named(member) : 'a client'
  return html(
    'li',
    {},
    named(name),
    silent ? ' was led by ' : ' is led by ',
    leader,
    silent && toned('bad', ', which does not answer'),
  )
}

function taskItem(status, { name, member, count }) {
  const silent = isSilent(status, member)
  const tasks = ` ${silent ? 'had' : 'has'} ${counted(count, 'task')} on `
  return html('li', {}, named(name), tasks, named(member), silent && toned('bad', ', which does not answer'))
}

function copyItem({ from, to, parts, rows, totalRows, bytes }) {
  const sent = `${rows.toLocaleString('en')} of ${counted(totalRows, 'row')}, ${(bytes / 2 ** 20).toFixed(1)} MiB`
  return html(
    'li',
    {},
    'From ',
    named(from),
    ' to ',
    named(to),
    html('small', {}, `${counted(parts.length, 'part')}, ${sent}`),
    html('progress', { value: rows, max: Math.max(1, totalRows), 'aria-label': 'Rows sent' }),
  )
}

function eventItem(event) {
  const time = new Date(event.at)
  const isToday = time.toDateString() === new Date().toDateString()
  const day = isToday ? '' : `${time.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })} `
  const clock = html('time', { datetime: time.toISOString() }, day + clockOf(event.at))
  return html('li', {}, clock, html('span', {}, ...wordsFor(event)))
}

const CHANGES = {
  up: 'was reached',
  down: 'went out of reach',
  closed: 'was closed out',
  leaving: 'began to leave',
  removed: 'was removed',
}

function wordsFor({ type, owner, half, from, to, id, state, kind, member }) {
  if (type === 'member') return [named(id), ` ${CHANGES[state]}`]
  if (type === 'alarm') return [`The alarm ${kind} was raised`, member && ' for ', member && named(member)]
  if (type === 'handback') return [named(to), ` took its ${half} back from `, named(from)]
  return [named(to), ' took over ', named(owner), ` ${half}`, ...(from === owner ? [] : [' from ', named(from)])]
}
