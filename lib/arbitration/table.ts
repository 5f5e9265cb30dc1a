/** Which of Lv's three parties, master, standby and clients, have a direct link. */
export interface Triangle {
  masterStandby: boolean
  masterClients: boolean
  standbyClients: boolean
}

export type Party = 'master' | 'standby' | 'clients'

/** Lv's T = MSC as one party knows it: each digit says whom that party reaches, and is 0 if it is not heard. */
export function tableOf({ masterStandby, masterClients, standbyClients }: Triangle, party: Party): string {
  const digit = (master: boolean, standby: boolean, clients: boolean) => 4 * +master + 2 * +standby + +clients
  const states = [
    digit(true, masterStandby, masterClients),
    digit(masterStandby, true, standbyClients),
    digit(masterClients, standbyClients, true),
  ]
  const own = states[['master', 'standby', 'clients'].indexOf(party)] ?? 0
  return states.map((state, at) => (own & (4 >> at) ? state : 0)).join('')
}

export function masterGivesWay(triangle: Triangle): boolean {
  return ['670', '400'].includes(tableOf(triangle, 'master'))
}

export function standbyTakesOver(triangle: Triangle): boolean {
  return ['673', '033'].includes(tableOf(triangle, 'standby'))
}

/** Master and standby reach each other and nobody else: an alarm, and no change. */
export function isUnobserved(triangle: Triangle): boolean {
  return tableOf(triangle, 'master') === '660'
}
