export { createCluster, type TestCluster, type TestClusterOptions } from './cluster.ts'
export { MemoryNetwork } from './memory-network.ts'
