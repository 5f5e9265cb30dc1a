// The command as one file. It starts in half the time, and the manual's examples start it some eighty times.
import { copyFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import { ROOT } from './pages.js'

/** Lays it out in `directory` as in the package, and gives the file. */
export function bundleCommand(directory) {
  const outfile = join(directory, 'dist/cli/main.js')
  copyFileSync(join(ROOT, 'package.json'), join(directory, 'package.json'))
  symlinkSync(join(ROOT, 'node_modules'), join(directory, 'node_modules'), 'junction')
  const js = "import { createRequire as requireFor } from 'node:module'; const require = requireFor(import.meta.url);"
  buildSync({
    ...{ entryPoints: [join(ROOT, 'dist/cli/main.js')], outfile, bundle: true, platform: 'node', format: 'esm' },
    ...{ external: ['classic-level', '@node-rs/crc32'], banner: { js }, mainFields: ['module', 'main'] },
  })
  return outfile
}
