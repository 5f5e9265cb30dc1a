import type { Message } from '../protocol/messages.ts'

/**
 * Messages of one series stay in order on a link, and any other may overtake a large one. Order bears only on speed: an
 * append that came early would be rejected, and its entries sent again.
 */
export function seriesOf(message: Message): string | undefined {
  if (isOfSubscription(message)) return 'subscriptions'
  switch (message.type) {
    case 'relay': {
      const series = seriesOf(message.message)
      return series && `${message.from}>${message.to} ${series}`
    }
    case 'append':
    case 'accepted':
    case 'rejected':
    case 'superseded':
    case 'stand':
    case 'promise':
    case 'vouch':
    case 'handover':
    case 'dismiss':
      return `log ${message.part}`
    case 'write':
      return `writes ${message.part}`
    case 'query':
      return 'token' in message.query ? `queries ${message.query.token}` : undefined
    case 'release':
      // If it came before its query, what that sets up would stand until it lapsed.
      return message.what === 'subscription' ? 'subscriptions' : `queries ${message.token}`
    case 'hello':
    case 'fetch':
    case 'fetched':
    case 'written':
    case 'declined':
    case 'ask':
    case 'answer':
    case 'reply':
      return undefined
    default:
      return 'others'
  }
}

/**
 * For a request that is sent again until it is answered, and for its answer: a name that its repeats share. A repeat
 * adds nothing while the first is still crossing the link.
 */
export function repeatNameOf(message: Message): string | undefined {
  if (isOfSubscription(message)) return undefined
  switch (message.type) {
    case 'relay': {
      const name = repeatNameOf(message.message)
      return name && `${message.from}>${message.to} ${name}`
    }
    case 'write':
    case 'answer':
    case 'query':
    case 'reply':
      return `${message.type} ${message.id}`
    case 'fetched':
      return `fetched ${message.part} ${message.epoch} ${message.after}`
    default:
      return undefined
  }
}

/** A subscription's queries share one id, as do its pushes, and each says something new. */
function isOfSubscription(message: Message): boolean {
  if (message.type === 'query') return message.query.type === 'subscribe'
  return message.type === 'reply' && message.reply.type === 'subscribe'
}
