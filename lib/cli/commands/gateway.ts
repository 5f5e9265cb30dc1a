import { aborted } from 'node:util'
import { configError } from '../../api/errors.ts'
import { serveGateway } from '../../gateway/serve.ts'
import { type StoreFlags, withDatabase } from '../open.ts'
import { asLogger, createLog } from '../output.ts'
import { readSecrets } from '../secrets.ts'
import { stopSignal } from '../signals.ts'

export async function gateway(flags: StoreFlags & { listen: string; tokenFile?: string }): Promise<void> {
  const stop = stopSignal()
  const { listen } = flags
  const log = createLog(flags.json)
  const [token, another] = (await readSecrets(flags.tokenFile, 'RING_TOKEN')) ?? []
  if (another !== undefined) throw configError('The gateway takes one token, and was given several lines.')
  await withDatabase(flags, async (db) => {
    const server = await serveGateway(db, { listen, token: token?.trim(), logger: asLogger(log) })
    log('info', 'Listening', { url: `http://${listen}/` })
    await aborted(stop, db)
    await server.close()
  })
  log('info', 'Stopped')
}
