export function summarize(values) {
  const sorted = values.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  const median = (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
  const round = (value) => Number(value.toPrecision(5))
  return { median: round(median), min: round(sorted[0]), max: round(sorted.at(-1)), runs: sorted.length }
}

/** A row's figures over its repeats, and its errors, by subject. */
export class Samples {
  #subjects = new Map()

  add(subject, figures, errors = {}) {
    const held = this.#subjects.get(subject) ?? { figures: {}, errors: {} }
    this.#subjects.set(subject, held)
    for (const [name, value] of Object.entries(figures)) {
      if (Number.isFinite(value)) held.figures[name] = [...(held.figures[name] ?? []), value]
    }
    for (const [code, count] of Object.entries(errors)) {
      if (count > 0) held.errors[code] = (held.errors[code] ?? 0) + count
    }
  }

  summary() {
    const summaries = (figures) => Object.entries(figures).map(([name, values]) => [name, summarize(values)])
    return Object.fromEntries(
      Array.from(this.#subjects, ([subject, { figures, errors }]) => [
        subject,
        { figures: Object.fromEntries(summaries(figures)), errors },
      ]),
    )
  }
}
