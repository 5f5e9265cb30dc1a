// Builds the model's verifier with spin, and runs searches with it.
import { execFileSync, spawnSync } from 'node:child_process'
import { copyFileSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const SOURCES = fileURLToPath(new URL('.', import.meta.url))
const MEMORY_MIB = 4000
const MAX_DEPTH = 10_000
const NODES = 4

const maskOf = (nodes) => nodes.reduce((mask, node) => mask | (1 << node), 0)

/** A scenario as the numbers that state.pml reads. */
function settingsOf({ founders, target = founders, takeovers = [], witnesses = [], twoVotes = [], ...rest }) {
  const { w = 2, writes = 1, moves = 0, wipeable = [], reads = false, goesBack = false, commitIndexes = [] } = rest
  return {
    founders: maskOf(founders),
    target: maskOf(target),
    witnesses: maskOf(witnesses),
    twoVotes: maskOf(twoVotes),
    wipeable: maskOf(wipeable),
    candidates: takeovers.reduce((masks, nodes, at) => masks | (maskOf(nodes) << (NODES * (at + 1))), 0),
    writeVotes: w,
    maxTakeovers: takeovers.length,
    maxWrites: writes,
    maxMoves: moves,
    goesBack: Number(goesBack),
    withReads: Number(reads),
    commitIndexes: maskOf(commitIndexes),
  }
}

export class Verifier {
  #directory
  #seconds

  /** Compiles in a temporary directory, which `close` removes. A search is ended after `seconds`, if given. */
  constructor({ seconds } = {}) {
    this.#seconds = seconds
    this.#directory = mkdtempSync(join(tmpdir(), 'ring-model-'))
    try {
      for (const name of readdirSync(SOURCES).filter((name) => name.endsWith('.pml'))) {
        copyFileSync(join(SOURCES, name), join(this.#directory, name))
      }
      const options = { cwd: this.#directory, encoding: 'utf8' }
      execFileSync('spin', ['-a', 'part.pml'], options)
      // Every step touches shared state, so partial order reduction would find nothing to leave out.
      const flags = ['-O1', '-w', '-DSAFETY', '-DNOREDUCE', '-DNOFAIR', `-DMEMLIM=${MEMORY_MIB}`]
      execFileSync('gcc', [...flags, '-o', 'pan', 'pan.c'], options)
    } catch (error) {
      this.close()
      throw new Error(`The model does not build:\n${error.stdout ?? ''}`, { cause: error })
    }
  }

  /**
   * Searches a scenario, with the rule that `fault` names taken out, for a violation of `property` or else of any.
   * `complete` says that every state was visited, and `steps` lead to the violation.
   */
  search(scenario, { fault, property, maxDepth = MAX_DEPTH } = {}) {
    const env = { ...settingsOf(scenario), ...(fault && { [fault]: 1 }), ...(property && { only: property }) }
    const output = this.#run([`-m${maxDepth}`, '-w20', '-n'], env)
    const [, errors] = /errors: (\d+)/.exec(output) ?? []
    const failed = errors !== undefined && errors !== '0'
    const truncated = /max search depth too small|Search not completed|out of memory|-DMEMLIM bound/.test(output)
    return {
      complete: errors === '0' && !truncated,
      violated: failed ? (/^violated: (\w+)/m.exec(output)?.[1] ?? 'a bound of the model') : undefined,
      steps: failed ? this.#replay(env) : [],
      states: Number(/(\S+) states, stored/.exec(output)?.[1]),
      seconds: Number(/elapsed time (\S+) seconds/.exec(output)?.[1]),
      reached: [...new Set(output.match(/(?<=^reached: )\w+/gm))],
      output,
    }
  }

  close() {
    rmSync(this.#directory, { recursive: true, force: true })
  }

  #replay(env) {
    return this.#run(['-r', '-S', '-n'], env)
      .split('\n')
      .filter((line) => /^(n\d|a read|the read|the vote) /.test(line))
  }

  #run(args, env) {
    const options = { cwd: this.#directory, env, encoding: 'utf8', timeout: this.#seconds && 1000 * this.#seconds }
    const { stdout, error } = spawnSync(join(this.#directory, 'pan'), args, options)
    if (error && error.code !== 'ETIMEDOUT') throw error
    return error ? `${stdout}\nSearch not completed within ${this.#seconds} s` : stdout
  }
}
