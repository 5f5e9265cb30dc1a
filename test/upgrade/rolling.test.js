import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { NO_FIRST_RELEASE as skip } from './first-release.js'
import { NEW, OLD, withFounders } from './mixed-cluster.js'

test('a rolling upgrade raises the version after its last member, and fails no old or new client', { skip }, () =>
  withFounders([OLD, OLD, OLD], async (cluster) => {
    await Promise.all([cluster.connect('old-client', OLD), cluster.connect('new-client', NEW)])
    await cluster.assertNotRisen('new-client', [1, 1, 1])
    await cluster.restart('n1', NEW)
    await cluster.assertNotRisen('n1', [2, 1, 1])
    await cluster.restart('n2', NEW, 'kill')
    await cluster.assertNotRisen('n2', [2, 2, 1])
    await cluster.restart('n3', NEW)
    await cluster.untilRisen()

    await cluster.connect('late-old-client', OLD)
    await cluster.load.advance()
    const statusOn = (id) => cluster.processes.node(id).call('status')
    await until('the new client sees version 2', async () => (await statusOn('new-client')).version === 2)
    await until('the old client sees a healthy cluster', async () => (await statusOn('old-client')).healthy)
  }),
)

test('a member is rolled back halfway, on its own directory, and the upgrade then goes through', { skip }, () =>
  withFounders([OLD, OLD, OLD], async (cluster) => {
    await cluster.restart('n1', NEW)
    await cluster.restart('n2', NEW)
    await cluster.assertNotRisen('n1', [2, 2, 1])
    await cluster.restart('n1', OLD, 'kill')
    await cluster.restart('n3', NEW)
    // Every member has now run the new code, but never all at once.
    await cluster.assertNotRisen('n3', [1, 2, 2])
    await cluster.restart('n1', NEW)
    await cluster.untilRisen()
  }),
)

test('a member that is down holds the version at 1, until it returns upgraded', { skip }, () =>
  withFounders([OLD, OLD, OLD], async (cluster) => {
    await cluster.kill('n3')
    // Neither of the other two can serve alone, so they are restarted together.
    const others = ['n1', 'n2']
    await Promise.all(others.map((id) => cluster.processes.node(id).kill()))
    await Promise.all(others.map((id) => cluster.start(id, NEW)))
    await cluster.assertNotRisen('n1', [2, 2, undefined])

    await cluster.start('n3', NEW)
    await cluster.untilRisen()
  }),
)
