import { revive, storm } from '../storm.js'

/**
 * One of two units is away while the witness n3 keeps the log. The other stops before it returns, so it has to take
 * over from that log. The witness may lose power at any point of this.
 */
export async function alternatingUnits(run) {
  const { cluster, dice } = run
  const [first, second] = dice.shuffle([cluster.host('n1'), cluster.host('n2')])
  const stop = ({ id }) => cluster[dice.pick(['crash', 'powerCut'])](id)
  const passTime = async (spare) => {
    const duration = dice.scale(500, 2500)
    if (dice.chance(0.4)) return storm(run, { duration, tearing: false, spare })
    run.load.burst()
    await cluster.sleep(duration * dice.between(0.1, 1))
    if (dice.chance(0.5)) stop(cluster.host('n3'))
    await revive(run, cluster.host('n3'))
    await cluster.sleep(duration / 2)
  }
  await cluster.healthy()
  stop(first)
  await passTime(first)
  stop(second)
  await revive(run, first)
  await passTime(second)
  await revive(run, second)
  await passTime(undefined)
}
