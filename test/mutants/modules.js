// Loads tests and lib/ afresh for each mutant. Every other file is compiled only once, which is what makes it cheap.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { compileFunction } from 'node:vm'
import { transformSync } from 'esbuild'

const requirePackage = createRequire(import.meta.url)
const compiled = new Map()

export function toCommonJs(path, source) {
  const loader = path.endsWith('.ts') ? 'ts' : 'js'
  const define = { 'import.meta.url': JSON.stringify(pathToFileURL(path)) }
  return transformSync(source, { loader, format: 'cjs', target: 'es2023', banner: '"use strict";', define }).code
}

const compile = (path, code) => compileFunction(code, ['module', 'require'], { filename: path })

function original(path) {
  if (!compiled.has(path)) compiled.set(path, compile(path, toCommonJs(path, readFileSync(path, 'utf8'))))
  return compiled.get(path)
}

/** A function that loads files, with `code` in place of the file at `path`, and `packages` in place of real ones. */
export function loaderWith({ path: replacedPath, code }, packages) {
  const replacement = compile(replacedPath, code)
  const modules = new Map()
  return function load(path) {
    if (!modules.has(path)) {
      modules.set(path, { exports: {} })
      const require = (name) =>
        name.startsWith('.') ? load(resolve(dirname(path), name)) : (packages[name] ?? requirePackage(name))
      const run = path === replacedPath ? replacement : original(path)
      run(modules.get(path), require)
    }
    return modules.get(path).exports
  }
}
