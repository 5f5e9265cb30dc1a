type LogMethod = (fields: object, message: string) => void

/** Shaped like pino. Users' text goes in the fields, never in the message. */
export interface Logger {
  /** Details for finding a fault. */
  debug: LogMethod
  /** Ordinary events. */
  info: LogMethod
  /** What may need attention. */
  warn: LogMethod
  /** What has failed. */
  error: LogMethod
}
