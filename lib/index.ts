export type { Cluster } from './api/cluster.ts'
export type { ConflictError } from './api/errors.ts'
export type { MemberOptions, RingLevelOptions } from './api/member-options.ts'
export type {
  Job,
  JobInfo,
  JobOptions,
  Message,
  Queue,
  QueueCounts,
  QueueOptions,
  SubscribeOptions,
  Subscription,
  Topic,
  TopicOptions,
  Worker,
  WorkerOptions,
} from './api/messaging/types.ts'
export { msgpack } from './api/msgpack.ts'
export type { RingClientOptions } from './api/options.ts'
export { RingClient } from './api/ring-client.ts'
export { RingLevel } from './api/ring-level.ts'
export type {
  Leader,
  Leadership,
  LeadOptions,
  RecordContext,
  SuperviseOptions,
  Supervisor,
  TaskContext,
} from './api/roles/types.ts'
export type { Fence, Lock, LockHolder } from './api/types/lock.ts'
export type { BatchOperation } from './api/types/options.ts'
export type { Entry, Store, Sublevel, WrittenEntry } from './api/types/store.ts'
export type { Transaction, TransactionIterator } from './api/types/transaction.ts'
export type { LiveMap, LiveMapChange, WatchEvent, Watcher } from './api/types/watch.ts'
export { type ErrorCode, RingError } from './base/errors.ts'
export type { Logger } from './base/logger.ts'
export type { Alarm, ClusterEvents, ClusterStats, ClusterStatus, Location, StopVerdict } from './node/status/types.ts'
export type { TlsOptions } from './transport/secure-transport.ts'
export type { Listener, Transport } from './transport/transport.ts'
