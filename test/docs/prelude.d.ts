// The names that the manual's fragments take for granted. prelude.js has their values.
type Duplex = import('node:stream').Duplex

declare const RingLevel: typeof import('ring-level').RingLevel
declare const RingClient: typeof import('ring-level').RingClient

declare const db: import('ring-level').RingLevel
declare const restored: import('ring-level').RingLevel
declare const migrated: import('ring-level').RingLevel
declare const accounts: import('ring-level').Store<string, number>
declare const ledger: import('ring-level').Sublevel<string, string>
declare const app: import('node:http').RequestListener & {
  use(handler: unknown): void
  get(path: string, handler: unknown): void
}
declare const today: string
declare const html: string
declare const secret: string
declare function edit(value: string): string
declare function compute(options: { signal: AbortSignal }): Promise<string>
