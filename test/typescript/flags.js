/** For a Node that imports the TypeScript in lib/. */
export const TYPESCRIPT_FLAGS = ['--import', new URL('register.js', import.meta.url).href]
