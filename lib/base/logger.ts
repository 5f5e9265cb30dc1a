type LogMethod = (fields: object, message: string) => void

/** Shaped like pino. Users' text goes in the fields, never in the message. */
export interface Logger {
  debug: LogMethod
  info: LogMethod
  warn: LogMethod
  error: LogMethod
}
