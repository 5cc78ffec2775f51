import type { Command } from 'commander';

interface CommandSpec {
  readonly summary: string;
  /** Loads the command's code. Only `completion` calls `wholeProgram`, which loads every command. */
  load(wholeProgram: () => Promise<Command>): Promise<Command>;
}

/** The commands, grouped by their heading in the help. Only the command that runs is loaded, to keep start-up fast. */
export const COMMANDS: Readonly<Record<string, Readonly<Record<string, CommandSpec>>>> = {
  'Run it:': {
    serve: {
      summary: 'run the controller',
      load: async () => (await import('./commands/serve.js')).serveCommand(),
    },
    user: {
      summary: 'edit the users file, which a running controller follows',
      load: async () => (await import('./commands/user.js')).userCommand(),
    },
  },
  'Work with a running controller:': {
    status: {
      summary: 'show what every switch is doing',
      load: async () => (await import('./commands/status.js')).statusCommand(),
    },
    flows: {
      summary: 'list flows, groups and meters as ovs-ofctl prints them, with their state and counters',
      load: async () => (await import('./commands/flows.js')).flowsCommand(),
    },
    ports: {
      summary: "list switches' ports, with their state and their counters at the last poll",
      load: async () => (await import('./commands/ports.js')).portsCommand(),
    },
    top: {
      summary: 'show the busiest ports and flows, with their rates',
      load: async () => (await import('./commands/top.js')).topCommand(),
    },
    events: {
      summary: 'list what has lately happened to the switches and to config, or follow it as it happens',
      load: async () => (await import('./commands/events.js')).eventsCommand(),
    },
    network: {
      summary: "list the switches and the links between them, or print the network of a host's Open vSwitch",
      load: async () => (await import('./commands/network.js')).networkCommand(),
    },
    trace: {
      summary: "follow a packet through a switch's config, on a private Open vSwitch",
      load: async () => (await import('./commands/trace.js')).traceCommand(),
    },
    config: {
      summary: "print switches' config in a form that apply takes, or that OpenDaylight does",
      load: async () => (await import('./commands/config.js')).configCommand(),
    },
    apply: {
      summary:
        'write the flows, groups, meters, tunnel options, services and network of files into config, all or none',
      load: async () => (await import('./commands/apply.js')).applyCommand(),
    },
    diff: {
      summary: 'show what applying files would change, or without any how the switches differ from config',
      load: async () => (await import('./commands/apply.js')).diffCommand(),
    },
    delete: {
      summary: 'remove entries from config; a flow goes if it passes every test that is given',
      load: async () => (await import('./commands/delete.js')).deleteCommand(),
    },
    'flush-connections': {
      summary: 'make a switch forget tracked connections, so that a withdrawn rule takes effect on them',
      load: async () => (await import('./commands/flush-connections.js')).flushConnectionsCommand(),
    },
    revisions: {
      summary: 'list the commits to config, the newest first, or show one as a diff',
      load: async () => (await import('./commands/revisions.js')).revisionsCommand(),
    },
    undo: {
      summary: 'revert a revision, as a new one',
      load: async () => (await import('./commands/revisions.js')).undoCommand(),
    },
    confirm: {
      summary: 'keep what was committed with --confirm-within',
      load: async () => (await import('./commands/revisions.js')).confirmCommand(),
    },
    reconcile: {
      summary: 'read switches and send them the difference from config; this releases a held switch',
      load: async () => (await import('./commands/reconcile.js')).reconcileCommand(),
    },
    adopt: {
      summary: "take switches' present flows, groups, meters and tunnel options into config, and send them nothing",
      load: async () => (await import('./commands/adopt.js')).adoptCommand(),
    },
    upgrade: {
      summary: "swap the switches' tables atomically",
      load: async () => (await import('./commands/upgrade.js')).upgradeCommand(),
    },
  },
  'Work with files:': {
    check: {
      summary: 'check files as if they were all of config, without a controller',
      load: async () => (await import('./commands/check.js')).checkCommand(),
    },
    types: {
      summary: "write the TypeScript type Model for your YANG modules together with flowkeeper's",
      load: async () => (await import('./commands/types.js')).typesCommand(),
    },
    export: {
      summary: 'write all config of a store to a file, whether or not a controller is running on it',
      load: async () => (await import('./commands/backup.js')).exportCommand(),
    },
    import: {
      summary: 'make a store hold what an export holds, in one commit',
      load: async () => (await import('./commands/backup.js')).importCommand(),
    },
    verify: {
      summary: 'check a store or an export for damage, whether or not a controller is running on it',
      load: async () => (await import('./commands/backup.js')).verifyCommand(),
    },
    completion: {
      summary: 'print a script that completes commands and flags in a shell',
      load: async (wholeProgram) => (await import('./commands/completion.js')).completionCommand(wholeProgram),
    },
  },
};
