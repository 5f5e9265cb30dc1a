// Ways in which a member is slow but alive. Each takes a delay in milliseconds, and returns what undoes it.

function change(target, field, value) {
  const before = target[field]
  target[field] = value
  return () => {
    target[field] = before
  }
}

export const SLOWNESS = {
  disk: (_, host, ms) => change(host.medium, 'latency', ms),
  link: (_, host, ms) => change(host, 'distance', ms),

  /** Each turn of the event loop is long, and takes up only what came due during the last. */
  processor(cluster, { process }, ms) {
    let over = false
    const hog = async () => {
      while (!over && !process.dead && !process.paused) {
        process.pause()
        await cluster.sleep(ms * cluster.world.dice.between(0.5, 1.5))
        if (!process.dead) process.resume()
        await cluster.sleep(0.03)
      }
    }
    const hogging = hog()
    return () => {
      over = true
      return hogging
    }
  },
}
