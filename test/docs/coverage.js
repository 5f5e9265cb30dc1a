// Which test runs each block of the manual.
import { PAGES, readPage } from './pages.js'

export const BLOCKS = PAGES.flatMap((page) => readPage(page).blocks)

const PACKAGE = 'test/release/package.test.js'
const TUTORIAL = 'test/docs/tutorial.test.js'

/** By heading, a test for each block under it, which runs the block or the program that it calls. */
export const ELSEWHERE = {
  'README.md#ring-level': [PACKAGE, 'test/examples/demo.test.js'],
  // These commands start the tests themselves.
  'CONTRIBUTING.md#contributing': ['test/run.js'],
  'docs/tutorial.md#install': [PACKAGE],
  'docs/tutorial.md#store-a-record': [TUTORIAL, TUTORIAL],
  'docs/tutorial.md#start-three-instances': [TUTORIAL, TUTORIAL],
  'docs/tutorial.md#add-a-queue': [TUTORIAL],
  'docs/tutorial.md#add-a-leader': [TUTORIAL],
  'docs/tutorial.md#kill-an-instance': [TUTORIAL],
  'docs/runtimes.md#jest': [PACKAGE],
  'docs/runtimes.md#bundlers': [PACKAGE, PACKAGE],
  'docs/examples/README.md#the-demo': ['test/examples/demo.test.js'],
  'docs/examples/README.md#a-shop': ['test/examples/shop.test.js'],
  'docs/examples/README.md#two-small-programs': ['test/examples/apps.test.js'],
  'docs/scaling.md#the-largest-simulated-cluster': ['test/sim/scale.test.js'],
  'docs/testing.md#replaying-a-seed': ['test/sim/sim.test.js'],
  'docs/testing.md#mutants': ['test/mutants/mutants.test.js'],
  'docs/testing.md#the-model': ['test/model/model.test.js'],
  // A benchmark takes minutes. This tests how its rows are saved and written into the page.
  'docs/performance.md#performance': ['test/bench/report.test.js'],
}

/** The pages of one list run in one shell, in order. */
export const SHELLS = [
  ['operations', 'recovery'],
  ['deploys', 'upgrading', 'monitoring', 'concepts', 'backups'],
  ['cli'],
  ['gateway', 'distributor', 'dns'],
].map((names) => names.map((name) => `docs/${name}.md`))

export const isScript = ({ language }) => language === 'js' || language === 'ts'

/** Output, a diagram or a sample of a format. */
const isIllustration = ({ language, file }) => ['text', 'json'].includes(language) && !file

export const CODE = BLOCKS.filter((block) => !isIllustration(block))

/** The file of the test that runs this block, or `undefined`. */
export function testOf(block) {
  const { page, place, language, file } = block
  if (ELSEWHERE[place]) return ELSEWHERE[place][CODE.filter((other) => other.place === place).indexOf(block)]
  if (isScript(block) && !file) return 'test/docs/code.test.js'
  if (SHELLS.flat().includes(page) && (file || ['sh', 'console'].includes(language))) return 'test/docs/shell.test.js'
}
