import { defineConfig } from 'vitest/config';

/** They need no switch, no etcd and no browser. */
const QUICK = [
  'test/layering.test.ts',
  'test/{broker,common,restconf}/*.test.ts',
  'test/storage/log.test.ts',
  'test/yang/{compiler,keyed-list,modules,refusals,verdicts}.test.ts',
  'test/forwarding/{lint,plan,read-switch,warnings}.test.ts',
  'test/cli/files.test.ts',
  'test/fleet/{alike,files,validation}.test.ts',
  'test/inventory/discovery.test.ts',
  'test/monitoring/activity.test.ts',
  'test/packet/frames.test.ts',
  'test/plugins/testing.test.ts',
  'test/netconf/protocol.test.ts',
  'test/upgrade/next.test.ts',
  'test/vocabulary/table.test.ts',
];

/** They take minutes of computing, so `npm run heap` runs them. */
const LONG = process.env.HEAP_MIB ? [] : ['test/*/heap.test.ts'];

export default defineConfig({
  test: {
    // Tests wait for conditions, so the limits only have to outlast a slow machine.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // Most of the time goes to waiting for Open vSwitch to reconnect, not to computing.
    maxWorkers: 4,
    // No test mocks a module, so a worker need not load and warm up all code again for each file.
    isolate: false,
    // Node parses these certificates at every start, and the tests trust only their own.
    env: { NODE_EXTRA_CA_CERTS: '' },
    projects: [
      { extends: true, test: { name: 'quick', include: QUICK } },
      {
        extends: true,
        test: { name: 'alone', include: ['test/**/*.test.ts'], exclude: [...QUICK, ...LONG, 'test/cluster/**'] },
      },
      // Seven processes each, with leases to keep: they run after the rest, and fewer at a time.
      {
        extends: true,
        test: {
          name: 'cluster',
          include: ['test/cluster/*.test.ts'],
          exclude: LONG,
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
        },
      },
    ],
    // CommonJS packages must look as they do to Node itself.
    deps: { interopDefault: false },
  },
});
