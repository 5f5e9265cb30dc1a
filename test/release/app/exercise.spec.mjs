// For Jest.
import { exercise } from './exercise.mjs'

test('the package works in the sandbox', async () => {
  const outcome = await exercise()
  process.stdout.write(JSON.stringify(outcome))
  expect(outcome.failed).toBeUndefined()
}, 120_000)
