import { drawDiagram } from './diagram.js'
import { byId, counted, setText } from './dom.js'
import { fillPanels } from './panels.js'

const POLL_MS = 500
const HIDDEN_POLL_MS = 5000
const TIMEOUT_MS = 5000

const main = document.querySelector('main')

/** The token lasts for this tab alone, and never goes into an address or a cookie. */
const TOKEN_NAME = `ring-level token ${location.pathname}`
let token = stored(() => sessionStorage.getItem(TOKEN_NAME))

/** A browser that blocks storage throws at the mere mention of it. */
function stored(use) {
  try {
    return use()
  } catch {
    return null
  }
}

function announce(tone, verdict, summary) {
  byId('verdict').className = tone
  setText(byId('verdict'), verdict)
  setText(byId('summary'), summary)
  document.title = `${verdict} · ring-level`
}

function render(status) {
  const { healthy, layout, members, halves, alarms } = status
  main.hidden = members.length === 0
  main.classList.remove('stale')
  if (members.length === 0) return announce('warn', 'Not in a cluster', alarms.map(({ message }) => message).join(' '))
  drawDiagram(status)
  fillPanels(status)

  const up = members.filter(({ state }) => state === 'up').length
  const parts = halves.reduce((sum, half) => sum + half.parts.length, 0)
  const shape = layout.grid ? `Grid of ${counted(layout.grid.columns, 'column')}` : 'Ring'
  const summary = `${shape} · ${up} of ${counted(members.length, 'member')} up · ${counted(parts, 'part')}`
  if (alarms.some(({ kind }) => kind === 'no-quorum')) announce('bad', 'Parts unserved', summary)
  else if (healthy) announce('good', 'Healthy', summary)
  else announce('warn', up < members.length ? 'Degraded' : 'Settling', summary)
}

function askForToken() {
  setText(byId('refusal'), token ? 'That token was refused.' : '')
  stored(() => sessionStorage.removeItem(TOKEN_NAME))
  announce('', 'Locked', '')
  main.hidden = true
  byId('login').hidden = false
  byId('token').focus()
}

async function poll() {
  try {
    const headers = token ? { Authorization: `Bearer ${token}` } : {}
    const response = await fetch('status', { headers, signal: AbortSignal.timeout(TIMEOUT_MS) })
    if (response.status === 401) return askForToken()
    const body = await response.json()
    if (!response.ok) throw new Error(body.message)
    render(body)
  } catch (error) {
    main.classList.add('stale')
    announce('bad', 'No status', `Trying again. ${error.message}`)
  }
  setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS)
}

byId('login').addEventListener('submit', (event) => {
  event.preventDefault()
  token = byId('token').value.trim()
  stored(() => sessionStorage.setItem(TOKEN_NAME, token))
  byId('token').value = ''
  byId('login').hidden = true
  poll()
})

poll()
