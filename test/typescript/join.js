// Node spends half a second of processor time on finding and loading the store's hundreds of modules, in each process
// and worker. Joined into one module they take a fifth of that.
import { readFile } from 'node:fs/promises'
import { join, relative, sep } from 'node:path'
import { build } from 'esbuild'

/** What these import is joined. The command and the plug-ins stay apart, with their dependencies. */
const ROOTS = ['index', 'testing/index', 'engine/node-server']

const urlPath = (from, to) => relative(from, to).replaceAll(sep, '/')

/**
 * Joins the modules in `folder` into `code`, which belongs directly in that folder under the name `joinedName`.
 * `stubs` has, by the path of each joined module, a module that exports the same from there.
 */
export async function joinModules(folder, extension, joinedName, options) {
  const shared = {
    ...{ absWorkingDir: folder, outdir: folder, write: false, metafile: true },
    ...{ platform: 'node', format: 'esm', packages: 'external', target: 'es2023' },
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  }
  const analyze = async (entryPoints, bundle) =>
    (await build({ ...shared, entryPoints, bundle, outdir: 'unwritten' })).metafile
  const roots = ROOTS.map((name) => name + extension)
  const { inputs } = await analyze(roots, true)
  const { outputs } = await analyze(Object.keys(inputs), false)

  const stubs = {}
  let contents = ''
  for (const [at, { entryPoint, exports }] of Object.values(outputs).entries()) {
    const joined = `./${'../'.repeat(entryPoint.split('/').length - 1)}${joinedName}`
    contents += `export { ${exports.map((name) => `${name} as ${name}$${at}`)} } from './${entryPoint}'\n`
    stubs[join(folder, entryPoint)] =
      `export { ${exports.map((name) => `${name}$${at} as ${name}`)} } from '${joined}'\n`
  }
  const stdin = { contents, resolveDir: folder }
  const { outputFiles } = await build({ ...shared, ...options, stdin, bundle: true, plugins: [keepingUrls(folder)] })
  return { code: outputFiles[0].text, stubs }
}

/** Each module goes on seeing its own `import.meta.url`. */
function keepingUrls(folder) {
  async function load({ path }) {
    const own = `new URL('${urlPath(folder, path)}', import.meta.url).href`
    return { contents: (await readFile(path, 'utf8')).replaceAll('import.meta.url', own), loader: 'default' }
  }
  return { name: 'keeping-urls', setup: ({ onLoad }) => onLoad({ filter: /./ }, load) }
}
