#!/usr/bin/env node
import { CommanderError } from 'commander'
import { ignore } from '../base/async.ts'
import { codeOf } from '../base/errors.ts'
import { EXIT, explain } from './exit.ts'
import { jsonLine, warn } from './output.ts'
import { createProgram } from './program.ts'

// A write's own callback reports a closed pipe. Without these listeners it would also end the process.
process.stdout.on('error', ignore)
process.stderr.on('error', ignore)

const program = createProgram()
try {
  await program.parseAsync()
} catch (error) {
  if (error instanceof CommanderError && (error.exitCode === 0 || error.code === 'commander.help')) {
    process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage
  } else if (codeOf(error) !== 'EPIPE') {
    const { status, code, message } = explain(error)
    process.exitCode = status
    if (program.opts().json) process.stderr.write(jsonLine({ error: { code, message } }))
    else warn(message)
  }
}
