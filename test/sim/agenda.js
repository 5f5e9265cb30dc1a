const before = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order)

/** A binary heap of events, by time and then by order of arrival. */
export class Agenda {
  #heap = []
  #order = 0

  /** An `overdue` event goes before the others of its time. */
  add(event, overdue = false) {
    const heap = this.#heap
    event.order = this.#order++ - (overdue ? 2 ** 40 : 0)
    let index = heap.length
    while (index > 0 && before(event, heap[(index - 1) >> 1])) {
      heap[index] = heap[(index - 1) >> 1]
      index = (index - 1) >> 1
    }
    heap[index] = event
  }

  take() {
    const heap = this.#heap
    const first = heap[0]
    const last = heap.pop()
    if (heap.length === 0) return first
    let index = 0
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++
      if (!before(heap[child], last)) break
      heap[index] = heap[child]
      index = child
    }
    heap[index] = last
    return first
  }
}
