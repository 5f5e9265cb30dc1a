// Feeds one parser. Each input follows from the seed and its own number, so any one can be made again.
import { parentPort, workerData } from 'node:worker_threads'
import { Dice } from '../sim/dice.js'
import { BINARY } from './binary.js'
import { OPERATIONS } from './operations.js'
import { SETTINGS } from './settings.js'
import { TEXT } from './text.js'

const { target, seed, from, inputs, progress } = workerData
const { make, run, clean } = { ...BINARY, ...OPERATIONS, ...SETTINGS, ...TEXT }[target]
// Most inputs end in an error, and its stack would be most of the work.
if (inputs > 1) Error.stackTraceLimit = 0

let accepted = 0
for (let number = from; number < from + inputs; number++) {
  Atomics.store(progress, 0, number)
  const dice = new Dice(seed * 2 ** 32 + number)
  const input = make(dice)
  try {
    await run(input, dice)
    accepted++
  } catch (error) {
    if (!clean(error))
      throw new Error(`${error.stack}\nThe input begins: ${JSON.stringify(input.toString('latin1', 0, 400))}`)
  }
}
parentPort.postMessage(accepted)
