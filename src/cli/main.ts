#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { messageOf } from '../common/text.js';
import { PluginError } from '../plugins/plugin.js';
import { SettingsError } from '../settings/settings.js';
import { StorageError } from '../storage/storage.js';
import { DataError, YangError } from '../yang/errors.js';
import { exportCommand, importCommand } from './backup.js';
import { serveCommand } from './serve.js';
import { typesCommand } from './types.js';

const { version, description }: { version: string; description: string } = JSON.parse(
  readFileSync(new URL('../../package.json', import.meta.url), 'utf8'),
);

try {
  await new Command('flowkeeper')
    .description(description)
    .version(version)
    .addCommand(serveCommand())
    .addCommand(typesCommand())
    .addCommand(exportCommand())
    .addCommand(importCommand())
    .parseAsync();
  process.exit(0);
} catch (error) {
  if (![SettingsError, StorageError, YangError, PluginError, DataError].some((kind) => error instanceof kind))
    throw error;
  process.stderr.write(`flowkeeper: ${messageOf(error)}\n`);
  process.exit(1);
}
