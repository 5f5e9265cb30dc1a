// A bash that is given one block after another, as a reader's terminal is.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { until } from '../../docs/examples/demo/fleet.js'
import { ROOT } from './pages.js'

const DONE = '<done>'
/** These would act on the machine, so a program that only notes its arguments in NAME.calls stands in for each. */
const STAND_INS = ['docker', 'pm2', 'rndc', 'systemctl']
const CURL = `curl() { command curl -qsS -w '\\nstatus %{response_code}\\n' "$@"; }`

export class Shell {
  #bash
  #ended = false
  /** What it has printed since the last `run` began. */
  output = ''
  directory = mkdtempSync(join(tmpdir(), 'ring-level-'))

  /** `command` is the file that `ring-level` runs. The shell ends with the test `t`, as does all that it has started. */
  constructor(t, command, variables) {
    const bin = join(this.directory, 'node_modules', '.bin')
    mkdirSync(bin, { recursive: true })
    symlinkSync(ROOT, join(bin, '..', 'ring-level'), 'junction')
    const install = (name, script) => writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 })
    install('ring-level', `exec node '${command}' "$@"`)
    for (const name of STAND_INS) install(name, `echo "$@" >> ${name}.calls`)

    const env = { PATH: [bin, dirname(process.execPath), process.env.PATH].join(':'), ...variables }
    this.#bash = spawn('bash', ['-e'], { cwd: this.directory, env, detached: true })
    this.#bash.stdin.write(`exec 2>&1\n${CURL}\n`)
    this.#bash.stdout.setEncoding('utf8').on('data', (text) => {
      this.output += text
    })
    this.#bash.on('exit', () => {
      this.#ended = true
    })
    const closed = once(this.#bash, 'close')
    const kill = () => {
      try {
        process.kill(-this.#bash.pid, 'SIGKILL')
      } catch (error) {
        if (error.code !== 'ESRCH') throw error
      }
    }
    process.once('exit', kill)
    t.after(async () => {
      process.off('exit', kill)
      kill()
      await closed
      rmSync(this.directory, { recursive: true, force: true, maxRetries: 5 })
    })
  }

  /** Every command must succeed, or with `exitCode` the last must end so. Resolves to the output. */
  async run(script, exitCode = 0) {
    this.output = ''
    const command = `{\n${script}\n} </dev/null`
    this.#bash.stdin.write(`${exitCode ? `${command} && exit 1; test $? = ${exitCode}` : command}\necho '${DONE}'\n`)
    await this.printed(DONE)
    return this.output.replace(`${DONE}\n`, '')
  }

  async printed(text) {
    const probe = () => this.output.includes(text) || this.#ended
    await until(`it prints ${text}`, probe, 180_000).catch((error) => assert.fail(`${error.message}\n${this.output}`))
    assert.ok(this.output.includes(text), `The shell has ended:\n${this.output}`)
  }
}

/** A `console` block's commands, and the lines that it shows as their output. */
export function transcriptOf(code) {
  const lines = code.split('\n').map((line) => line.trim())
  const isCommand = (line) => line.startsWith('$ ')
  return {
    commands: lines.filter(isCommand).map((line) => line.slice(2)),
    shown: lines.filter((line) => line !== '' && !isCommand(line)),
  }
}

/** The output has these lines in this order, and may have more. Lines are compared by their first `words`. */
export function assertShows(output, shown, words = Infinity) {
  const gist = (line) => line.trim().split(/\s+/).slice(0, words).join(' ')
  const missing = shown.map(gist)
  for (const line of output.split('\n')) if (gist(line) === missing[0]) missing.shift()
  assert.deepEqual(missing, [], `The manual shows ${JSON.stringify(missing[0])}, which is not in:\n${output}`)
}
