import type { Replicated } from '../protocol/replication.ts'

/** What a master knows of one other replica. */
export class Progress {
  /** 0 until it has answered. */
  incarnation = 0
  /** `probing`: looking for where the logs agree. `copying`: they do nowhere, so it needs a copy. */
  state: 'probing' | 'streaming' | 'copying' = 'probing'
  /** Synced there, and equal to the master's log. */
  match = 0
  /** The last index sent, or the one being probed. */
  sent: number
  /** The commit index last sent, and the last that it has confirmed. */
  commitSent = 0
  commit = 0
  held = 0
  installing = false
  probeDue = true
  /** It has answered with news since the last tick. */
  moved = false
  doubt = 0
  /** It cannot have acknowledged more than this before it fell into doubt. */
  vouchAt = 0

  constructor(lastIndex: number) {
    this.sent = lastIndex
  }

  accepted({ index, commit, doubt, installing }: Replicated<'accepted'>, lastIndex: number): void {
    if (doubt !== this.doubt) this.vouchAt = lastIndex
    this.doubt = doubt
    this.installing = installing
    this.commit = commit
    this.moved ||= index > this.match
    this.match = Math.max(this.match, index)
    this.sent = this.state === 'streaming' ? Math.max(this.sent, index) : index
    this.state = 'streaming'
  }

  rejected({ previous, hint, empty }: Replicated<'rejected'>, baseIndex: number): void {
    if (this.state !== 'streaming' && previous !== this.sent) return
    // A torn log can end before what was once acknowledged.
    this.match = Math.min(this.match, hint)
    this.state = empty || previous <= baseIndex ? 'copying' : 'probing'
    this.sent = Math.max(hint, baseIndex)
    this.probeDue = this.state === 'probing'
  }
}
