import { type Hello, type Report, sameReport } from '../protocol/hello.ts'

export interface View {
  hello: Hello
  reports: Map<number, Report>
  reportsVersion: number
  /** When anything last came from it over its own link, and by any way. */
  heardDirectAt: number
  heardAt: number
  /** The neighbor through which it was last heard. */
  relay: number
  /** Where to send for it: itself, a neighbor, or 0 if it is not reached. */
  hop: number
}

/** What a hello may have changed: anything, or only the reports on these parts. */
export type News = 'anything' | number[]

/** What the hellos say: who is linked with whom, and so who is reached. Members are positive and clients negative. */
export class Views {
  readonly #suspectAfter: number
  readonly all = new Map<number, View>()
  /** The members with which a direct link works both ways, in order. */
  links: number[] = []
  clients = false

  constructor(suspectAfter: number) {
    this.#suspectAfter = suspectAfter
  }

  reached(node: number): View | undefined {
    const view = this.all.get(node)
    return view && view.hop !== 0 ? view : undefined
  }

  hears(node: number, now: number): boolean {
    return now - (this.all.get(node)?.heardDirectAt ?? -Infinity) < this.#suspectAfter
  }

  /** Takes in a hello, and tells what it says that is new, if anything. */
  update(node: number, hello: Hello): News | undefined {
    let view = this.all.get(node)
    const before = view?.hello
    if (view && before?.runId === hello.runId) {
      if (hello.sequence <= before.sequence) return undefined
      view.hello = hello
    } else {
      const never = -Infinity
      view = { hello, reports: new Map(), reportsVersion: 0, heardDirectAt: never, heardAt: never, relay: 0, hop: 0 }
      this.all.set(node, view)
    }
    const earlier = view.reports
    if (hello.reports && hello.reportsVersion !== view.reportsVersion) {
      view.reports = new Map(node > 0 ? hello.reports.map((report) => [report.part, report]) : [])
      view.reportsVersion = hello.reportsVersion
    }
    if (
      before?.runId !== hello.runId ||
      before.hearsYou !== hello.hearsYou ||
      before.clients !== hello.clients ||
      before.disk !== hello.disk ||
      String(before.links) !== String(hello.links)
    )
      return 'anything'
    const { reports } = view
    if (reports === earlier) return undefined
    const parts = new Set([...earlier.keys(), ...reports.keys()])
    return [...parts].filter((part) => !sameReport(earlier.get(part), reports.get(part)))
  }

  /** A closed socket ends a link at once. */
  linkClosed(node: number): void {
    const view = this.all.get(node)
    if (view) view.heardDirectAt = -Infinity
  }

  /** This node was not listening for that long, which says nothing about the others. */
  discountStall(stallMs: number, now: number): void {
    for (const view of this.all.values()) {
      view.heardDirectAt = Math.min(now, view.heardDirectAt + stallMs)
      view.heardAt = Math.min(now, view.heardAt + stallMs)
    }
  }

  /** Works out every hop afresh, and returns the nodes whose hop has changed. */
  route(now: number): number[] {
    const linked = (node: number) => this.hears(node, now) && this.all.get(node)?.hello.hearsYou === true
    const direct = [...this.all.keys()].filter(linked)
    this.links = direct.filter((node) => node > 0).sort((a, b) => a - b)
    this.clients = direct.length > this.links.length
    const changed: number[] = []
    for (const [node, view] of this.all) {
      const silence = now - view.heardAt
      const known = view.reportsVersion !== 0 && silence < this.#suspectAfter
      const hop = !known ? 0 : linked(node) ? node : this.relayFor(node)
      if (hop !== view.hop) changed.push(node)
      view.hop = hop
      if (node < 0 && silence > 10 * this.#suspectAfter) this.all.delete(node)
    }
    return changed
  }

  /** A neighbor that has a link with `node`, or 0. */
  relayFor(node: number): number {
    if (node < 0) return this.links.find((neighbor) => neighbor === this.all.get(node)?.relay) ?? 0
    return this.links.find((neighbor) => this.all.get(neighbor)?.hello.links.includes(node)) ?? 0
  }
}
