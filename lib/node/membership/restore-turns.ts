import { scoped } from '../../base/abort.ts'
import { MAP_KEY } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import { afterReport, hasTurn, type Restore, type RestoreReport, withRestore } from '../../placement/restore.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Uses } from '../endpoint.ts'
import type { MapEditor } from './map-editor.ts'

type Context = Uses<'timeouts' | 'waits' | 'roster' | 'router'>

export async function takeRestoreTurn(context: Context, editor: MapEditor, call: Call): Promise<boolean> {
  const { timeouts, waits, roster } = context
  await waits.until(() => roster.map !== undefined, call)
  const turn = { node: roster.self, runId: roster.runId }
  for (let known = roster.map?.restore; known; known = roster.map?.restore) {
    if (hasTurn(known, turn)) return true
    const holder = known.turn
    if (holder && !(await untilGone(context, holder, call))) continue
    await editor.change(
      (map) => {
        const { restore } = map
        if (!restore || (restore.turn && !(holder && hasTurn(restore, holder)))) return undefined
        if (restore.turn) rare('a restore is taken over')
        return withRestore(map, { ...restore, turn })
      },
      { ...waits.within(timeouts.mapChange), isRestore: true },
    )
  }
  return false
}

export async function reportRestore(context: Context, editor: MapEditor, report: RestoreReport, call: Call) {
  const { roster, router } = context
  const positions = report.type === 'done' ? await router.positions({ ...call, isRestore: true }) : undefined
  const turn = { node: roster.self, runId: roster.runId }
  let isHeard = false
  await editor.change((map) => {
    const { restore } = map
    // A finished import counts, whoever has the turn by now.
    isHeard = hasTurn(restore, turn) || report.type === 'done'
    if (!restore || !isHeard) return undefined
    const next = withRestore(map, afterReport(map, restore, turn.node, report))
    return positions ? { ...next, restoredAt: positions.map(({ version }) => version) } : next
  }, call)
  return isHeard
}

/** False if its turn ends first. */
function untilGone(
  { waits, roster, router }: Context,
  run: NonNullable<Restore['turn']>,
  call: Call,
): Promise<boolean> {
  return scoped(call.signal ? [call.signal] : [], (signal) =>
    Promise.race([
      router.untilGone({ run, key: MAP_KEY, asStandby: false }, { ...call, signal }).then(() => true),
      waits.until(() => !hasTurn(roster.map?.restore, run), { ...call, signal }).then(() => false),
    ]),
  )
}
