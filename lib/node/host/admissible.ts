import { changeBytes, DATA_SPACE, type Key, MAX_BATCH_BYTES, partOf, type Range } from '../../base/data.ts'
import { isRequest, keysOf } from '../../replication/commands.ts'
import { type Direct, WHOLE_PART, WHOLE_PART_UNLOCKED } from '../../transport/messages.ts'
import type { Query } from '../../transport/queries.ts'

/** A record's key: a data, import or lock key, in bytes. */
const CLIENT_KEY = /^[dil][^\u0100-\uffff]{0,8448}$/

/** What a client may send: operations on data, well formed, and nothing that touches the log's order or membership. */
export function mayClientSend(message: Direct, parts: number): boolean {
  const isPart = (part: number) => Number.isInteger(part) && part >= 0 && part < parts
  const isKeyOf = (part: number) => (key: Key) => CLIENT_KEY.test(key) && partOf(key, parts) === part
  switch (message.type) {
    case 'write': {
      const { part, command } = message
      if (!isPart(part)) return false
      if (command.type === 'rebase') return Number.isInteger(command.version) && command.version <= 2 ** 52
      if (!isRequest(command)) return ['empty', 'decide', 'forget'].includes(command.type)
      if (command.type === 'prepare' && !command.parties.every((party) => isPart(party.part))) return false
      if (!Number.isInteger(command.sequence) || !Number.isInteger(command.lowest)) return false
      return changeBytes(command) <= 2 * MAX_BATCH_BYTES && keysOf(command).every(isKeyOf(part))
    }
    case 'ask':
      return [WHOLE_PART, WHOLE_PART_UNLOCKED].includes(message.key) || isKeyOf(message.part)(message.key)
    case 'query':
      return mayClientAsk(message.query)
    case 'release':
    case 'renew':
    case 'disputed':
      return true
    default:
      return false
  }
}

function mayClientAsk(query: Query): boolean {
  const isRecords = ({ gte, lt }: Range) => gte >= DATA_SPACE && lt <= 'm'
  switch (query.type) {
    case 'page':
    case 'changes':
      return isRecords(query.range)
    case 'lookup':
      return query.keys.every((key) => CLIENT_KEY.test(key))
    case 'offer':
    case 'chunk':
    case 'install':
      return false
    default:
      return true
  }
}
