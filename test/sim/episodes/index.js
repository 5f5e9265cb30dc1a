import { storm } from '../storm.js'
import { reseating, unheardCandidate } from './absence.js'
import { newAddresses } from './addresses.js'
import { alternatingUnits } from './alternating-units.js'
import { churn } from './churn.js'
import { deploy, replaceByKilling } from './deploys.js'
import { failingMirrors } from './failing-mirrors.js'
import { flood } from './flood.js'
import { freeze } from './freeze.js'
import { injury, secondFounding } from './injuries.js'
import { interruptedMove } from './interrupted-move.js'
import { largeTransfer } from './large-transfer.js'
import { join, outage, removal } from './membership.js'
import { overruledLog } from './overruled-log.js'
import { sharedPass } from './shared-pass.js'
import { slowMember, stormWhileSlow } from './slow-member.js'
import { upgrade } from './upgrade.js'
import { rezoning, zoneLoss } from './zones.js'

// An episode is given the run, with every host up, and leaves every host up.
export const EPISODES = {
  overruledLog,
  alternatingUnits,
  churn,
  deploy,
  replaceByKilling,
  failingMirrors,
  flood,
  freeze,
  injury,
  interruptedMove,
  join,
  largeTransfer,
  newAddresses,
  outage,
  removal,
  reseating,
  secondFounding,
  sharedPass,
  slowMember,
  storm,
  stormWhileSlow,
  unheardCandidate,
  upgrade,
  rezoning,
  zoneLoss,
}
