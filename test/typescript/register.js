// `node --import ./test/typescript/register.js` lets a program import the TypeScript in lib/.
import { register } from 'node:module'

register('./hooks.js', import.meta.url)
process.setSourceMapsEnabled(true)
