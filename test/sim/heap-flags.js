/** For a Node that runs the simulator, which makes much short-lived garbage. */
export const HEAP_FLAGS = ['--max-semi-space-size=64', '--single-threaded-gc']
