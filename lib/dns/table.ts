import { RingError } from '../base/errors.ts'
import { hostName, isAddress, isWithin } from './names.ts'

/** A row of Mat Deris's NRDT table. */
export interface Server {
  port: number
  name: string
  address: string
  row: number
  column: number
  /** In lower case. Absent unless the table has such a column, which only the distributor reads. */
  service?: string
}

const MAX_SERVERS = 1000
const ORDER = ['port', 'name', 'address', 'metric'] as const
const FIELDS = [...ORDER, 'service'] as const
type Field = (typeof FIELDS)[number]

const HEADINGS: Record<Field, RegExp> = {
  port: /^(tcp)?port(number)?$/,
  name: /^(server|host)?name$|^host$|^server$/,
  address: /^(ip)?(address|addr)$|^ip$/,
  metric: /^metrics?$/,
  service: /^service(name|type)?$/,
}
const FORM = 'Write port, name, address and metric, like: 80 p1.example.com 10.0.0.1 11'

/** Which cell holds which field. Without a separator, any run of blanks, commas, semicolons or bars is one. */
interface Layout {
  fields: readonly (Field | undefined)[]
  separator?: string
}

/**
 * A header may put the fields in another order, and may add a service. Other columns are passed over. Without `origin`,
 * names stay as they are written.
 */
export function parseTable(lines: { text: string; line: number }[], origin?: string): Server[] {
  const servers: (Server & { line: number })[] = []
  let layout: Layout = { fields: ORDER }
  for (const { text, line } of lines) {
    const fail = (fault: string) => new RingError('RING_CONFIG', `Line ${line} ${fault}`)
    const content = text.replace(/(^|[\s"])(#|\/\/).*$|^\s*(;+[^;]*|sep=.)$/is, '')
    if (cellsOf(content).every((cell) => /^[-=+:]+$/.test(cell))) continue
    const header = headerOf(content)
    if (header) {
      layout = header
      continue
    }
    const { fields, separator } = layout
    const cells = cellsOf(content, separator)
    if (!separator && cells.length !== fields.length)
      throw fail(`should have ${fields.length} fields, and has ${cells.length}. ${FORM}`)
    const server = serverOf((field) => cells[fields.indexOf(field)] ?? '', origin, fail)

    const sameCell = ({ row, column }: Server) => row === server.row && column === server.column
    const clash = servers.find((other) => sameCell(other) !== (other.name === server.name))
    if (clash && sameCell(clash)) throw fail(`has the metric of line ${clash.line}. Give each server its own.`)
    if (clash) throw fail(`gives the name of line ${clash.line} another metric. A server has one place.`)
    if (servers.push({ ...server, line }) > MAX_SERVERS) throw fail(`is past the limit of ${MAX_SERVERS} rows.`)
  }
  if (servers.length === 0) throw new RingError('RING_CONFIG', `It lists no server. ${FORM}`)
  return servers.map(({ line, ...server }) => server)
}

function cellsOf(content: string, separator?: string): string[] {
  if (!separator) return content.split(/[\s,;|"']+/).filter((cell) => cell !== '')
  // A separator inside quotes is text. A line break, which no line has, stands for it meanwhile.
  const unquoted = content.replace(/"([^"]*)"/g, (_, inside: string) => inside.replaceAll(separator, '\n'))
  return unquoted.split(separator).map((cell) => cell.replaceAll('\n', separator).trim())
}

function headerOf(content: string): Layout | undefined {
  const fieldOf = (cell: string) =>
    FIELDS.find((field) => HEADINGS[field].test(cell.toLowerCase().replace(/[-_ ]/g, '')))
  // A heading of two words, such as "IP address", names its field twice.
  const words = [...new Set(cellsOf(content).map(fieldOf))]
  const separated = [...'\t,;|']
    .map((separator) => ({ separator, fields: cellsOf(content, separator).map(fieldOf) }))
    .find(({ fields }) => ORDER.every((field) => fields.filter((other) => other === field).length === 1))
  // A service may have several words, or none. Two tabs in a row only line the columns up.
  if (separated?.fields.includes('service') && !content.includes('\t\t')) return separated
  return ORDER.every((field) => words.includes(field)) && !words.includes(undefined) ? { fields: words } : separated
}

function serverOf(cell: (field: Field) => string, origin: string | undefined, fail: (fault: string) => Error): Server {
  const bad = (field: Field, rule: string) =>
    fail(`has the ${field} ${JSON.stringify(cell(field).slice(0, 80))}, ${rule}`)
  const port = Number(cell('port'))
  if (!/^\d+(\.0)?$/.test(cell('port')) || port < 1 || port > 65_535)
    throw bad('port', `not one from 1 to 65535. ${FORM}`)

  const name = hostName(!origin || cell('name').includes('.') ? cell('name') : `${cell('name')}.${origin}`)
  if (!name) throw bad('name', 'which is no host name. Use letters, digits and hyphens.')
  if (origin && !isWithin(name, origin)) throw bad('name', `which is outside the zone ${origin}.`)

  const address = cell('address')
    .toLowerCase()
    .replace(/^\[(.*)\]$/, '$1')
  if (!isAddress(address)) throw bad('address', 'which is neither IPv4 nor IPv6.')

  const [, row, column] =
    /^(\d)(\d)(?:\.0)?$/.exec(cell('metric')) ?? /^(\d{1,3}):(\d{1,3})$/.exec(cell('metric')) ?? []
  if (!Number(row) || !Number(column)) throw bad('metric', 'not a row and a column from 1, such as 12 or 1:12.')
  const service = cell('service').toLowerCase().replace(/\s+/g, ' ')
  return { port, name, address, row: Number(row), column: Number(column), ...(service && { service }) }
}
