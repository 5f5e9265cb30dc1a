import type { Effect, Position } from './data.ts'

export const ORIGIN: Position = { version: 0, seen: 0 }

export function isBefore(a: Position, b: Position): boolean {
  return a.version < b.version || (a.version === b.version && a.seen < b.seen)
}

export function later(a: Position, b: Position): Position {
  return isBefore(a, b) ? b : a
}

export function comesAfter({ version, ordinal }: Effect, position: Position): boolean {
  return version > position.version + 1 || (version === position.version + 1 && ordinal >= position.seen)
}

export function positionBefore({ version, ordinal }: Effect): Position {
  return { version: version - 1, seen: ordinal }
}

export function positionAfter({ version, ordinal }: Effect): Position {
  return { version: version - 1, seen: ordinal + 1 }
}
