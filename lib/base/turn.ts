import type { Clock } from './clock.ts'

type Task = () => void

/** Gathers what one turn of the event loop asks for, so that it leaves as one frame per peer and one sync. */
export class Turn {
  readonly #clock: Clock
  readonly #onError: (error: unknown) => void
  #work: Task[] = []
  #flushes: Task[] = []
  #scheduled = false

  constructor(clock: Clock, onError: (error: unknown) => void) {
    this.#clock = clock
    this.#onError = onError
  }

  /** Gives a trigger: however often it is pulled in a turn, `task` runs once, before any flush. */
  work(task: Task): Task {
    return this.#trigger(task, (run) => this.#work.push(run))
  }

  /** The same for a task that hands gathered output to the network or the disk. */
  flush(task: Task): Task {
    return this.#trigger(task, (run) => this.#flushes.push(run))
  }

  #trigger(task: Task, enqueue: (run: Task) => void): Task {
    let queued = false
    const run = () => {
      queued = false
      task()
    }
    return () => {
      if (queued) return
      queued = true
      enqueue(run)
      if (this.#scheduled) return
      this.#scheduled = true
      this.#clock.soon(this.#run)
    }
  }

  readonly #run = (): void => {
    // Work makes more work; a few rounds take it all in without letting a loop starve I/O.
    for (let round = 0; round < 4 && this.#work.length > 0; round++) {
      const work = this.#work
      this.#work = []
      this.#runAll(work)
    }
    const flushes = this.#flushes
    this.#flushes = []
    this.#runAll(flushes)
    this.#scheduled = this.#work.length + this.#flushes.length > 0
    if (this.#scheduled) this.#clock.soon(this.#run)
  }

  #runAll(tasks: Task[]): void {
    for (const task of tasks) {
      try {
        task()
      } catch (error) {
        this.#onError(error)
      }
    }
  }
}
