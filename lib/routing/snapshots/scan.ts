import type { KeyedRecord } from '../../base/data.ts'
import type { Call } from '../../base/waits.ts'
import type { Page } from '../../storage/rows/page.ts'

export abstract class Scan {
  /** The next 1 to `limit` records, of bounded size; none only at the end. It fails rather than end short. */
  abstract nextPage(limit: number, call: Call): Promise<Page>

  /** The same, as objects. */
  async next(limit: number, call: Call): Promise<KeyedRecord[]> {
    return (await this.nextPage(limit, call)).records()
  }

  /** All that is left, with a call for each page. */
  async *pages(limit: number, nextCall: () => Call): AsyncGenerator<KeyedRecord[]> {
    for (let page = await this.next(limit, nextCall()); page.length > 0; page = await this.next(limit, nextCall()))
      yield page
  }
}
