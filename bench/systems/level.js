import { Worker } from './processes.js'
import { System } from './system.js'

export class PlainLevel extends System {
  async start() {
    this.client = new Worker('level', 'worker/level-driver.js', { directory: this.directory })
    await this.client.opened
  }
}
