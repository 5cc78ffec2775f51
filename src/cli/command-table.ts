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
      summary: 'edit the users file; a running controller picks up the changes',
      load: async () => (await import('./commands/user.js')).userCommand(),
    },
  },
  'Work with a running controller:': {
    status: {
      summary: 'show the state of every switch, and any alarms',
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
      summary: 'list recent events of the switches and of config, or follow them live',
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
      summary: "print switches' config in a format for apply, or for OpenDaylight",
      load: async () => (await import('./commands/config.js')).configCommand(),
    },
    apply: {
      summary: 'write the contents of files into config, in one transaction',
      load: async () => (await import('./commands/apply.js')).applyCommand(),
    },
    diff: {
      summary: 'show what applying files would change; without files, show how the switches differ from config',
      load: async () => (await import('./commands/apply.js')).diffCommand(),
    },
    delete: {
      summary: 'remove entries from config; a flow is removed if it matches all the given filters',
      load: async () => (await import('./commands/delete.js')).deleteCommand(),
    },
    'flush-connections': {
      summary: 'make a switch forget tracked connections, so that a withdrawn rule takes effect on them',
      load: async () => (await import('./commands/flush-connections.js')).flushConnectionsCommand(),
    },
    revisions: {
      summary: 'list the changes to config, newest first, or show one as a diff',
      load: async () => (await import('./commands/revisions.js')).revisionsCommand(),
    },
    undo: {
      summary: 'revert a revision; the undo is itself a new revision',
      load: async () => (await import('./commands/revisions.js')).undoCommand(),
    },
    confirm: {
      summary: 'keep a change that was made with --confirm-within',
      load: async () => (await import('./commands/revisions.js')).confirmCommand(),
    },
    reconcile: {
      summary: 'read switches and send them the difference from config; this releases a held switch',
      load: async () => (await import('./commands/reconcile.js')).reconcileCommand(),
    },
    adopt: {
      summary: 'copy the rules that switches have now into config, without changing the switches',
      load: async () => (await import('./commands/adopt.js')).adoptCommand(),
    },
    upgrade: {
      summary: 'stage new tables while the old ones forward, then swap them atomically',
      load: async () => (await import('./commands/upgrade.js')).upgradeCommand(),
    },
  },
  'Work with files:': {
    check: {
      summary: 'check files as if they were the whole config, without a controller',
      load: async () => (await import('./commands/check.js')).checkCommand(),
    },
    types: {
      summary: "write the TypeScript type Model for your YANG modules together with flowkeeper's",
      load: async () => (await import('./commands/types.js')).typesCommand(),
    },
    export: {
      summary: 'back up a store to a file; a controller may be running on it',
      load: async () => (await import('./commands/backup.js')).exportCommand(),
    },
    import: {
      summary: 'restore a store from an export, in one commit',
      load: async () => (await import('./commands/backup.js')).importCommand(),
    },
    verify: {
      summary: 'check a store or an export for damage; a controller may be running on it',
      load: async () => (await import('./commands/backup.js')).verifyCommand(),
    },
    completion: {
      summary: 'print a script that completes commands and flags in a shell',
      load: async (wholeProgram) => (await import('./commands/completion.js')).completionCommand(wholeProgram),
    },
  },
};
