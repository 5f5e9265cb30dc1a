/** A constructor option that holds an `Environment` to use in place of the system's. */
export const kEnvironment = Symbol('environment')

/** A method of `RingLevel` that stops its node dead, with no hand-over or flush, and leaves the handle closed. */
export const kCrash = Symbol('crash')
