import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Tests wait for conditions, so the limits only have to outlast a slow machine.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // Most of the time goes to waiting for Open vSwitch to reconnect, not to computing.
    maxWorkers: 4,
    // CommonJS packages must look as they do to Node itself.
    deps: { interopDefault: false },
  },
});
