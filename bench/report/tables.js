import { heading, isCpu, number, quantity, subjectName, table, withSpread } from './format.js'
import { judge, TARGETS } from './targets.js'

export function rowTable({ title, subjects, failure, breakdown }, { cpu }) {
  const entries = Object.entries(subjects)
  const names = [...new Set(entries.flatMap(([, { figures }]) => Object.keys(figures)))]
  const shown = names.filter((name) => cpu || !isCpu(name))
  const lines = entries.map(([subject, { figures, errors }]) => {
    const counts = Object.entries(errors).map(([code, count]) => `${count} × ${code}`)
    return [subjectName(subject), ...shown.map((name) => withSpread(figures[name], name)), counts.join(', ') || '0']
  })
  const parts = [`### ${title}`]
  if (lines.length > 0) parts.push(table(['', ...shown.map(heading), 'errors'], lines))
  if (breakdown) parts.push(`**Broke down:** ${breakdown}`)
  if (failure) parts.push(`**Failed:** ${failure}`)
  return `${parts.join('\n\n')}\n`
}

export function targetTable(rows) {
  const lines = TARGETS.filter(({ row }) => rows[row]).map((target) => {
    const { work, row, figure, goal, peer } = target
    const { ours, theirs, ratio, verdict } = judge(target, rows[row])
    return [
      work,
      withSpread(ours, figure),
      peer ? `${subjectName(peer)}: ${withSpread(theirs, figure) || 'none'}` : '',
      ratio === undefined ? '' : `${number(ratio)} ×`,
      `${goal.sign} ${peer ? `${goal.bound} ×` : quantity(goal.bound, figure)}${goal.everyRun ? ' in every run' : ''}`,
      verdict === 'met' ? verdict : `**${verdict}**`,
    ]
  })
  return `### Targets\n\n${table(['Work', 'ring-level', 'Against', 'Ratio', 'Target', 'Result'], lines)}\n`
}
