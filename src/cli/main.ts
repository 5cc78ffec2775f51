#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { SettingsError } from '../settings/settings.js';
import { StorageError } from '../storage/storage.js';
import { serveCommand } from './serve.js';

const { version, description }: { version: string; description: string } = JSON.parse(
  readFileSync(new URL('../../package.json', import.meta.url), 'utf8'),
);

try {
  await new Command('flowkeeper').description(description).version(version).addCommand(serveCommand()).parseAsync();
  process.exit(0);
} catch (error) {
  if (!(error instanceof SettingsError || error instanceof StorageError)) throw error;
  process.stderr.write(`flowkeeper: ${error.message}\n`);
  process.exit(1);
}
