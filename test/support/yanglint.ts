import { spawnSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './lab.js';

/** Returns yanglint's errors for a document, given the shipped modules. The text is empty if the document is valid. */
export function yanglint(type: 'config' | 'data' | 'get' | 'notif' | 'reply', text: string): string {
  const file = join(temporaryFolder(), text.startsWith('<') ? 'document.xml' : 'document.json');
  writeFileSync(file, text);
  const modules = readdirSync('yang').map((name) => `yang/${name}`);
  // The YANG library is checked against yanglint's own copy of that module.
  const library = text.includes('modules-state') ? ['-y'] : [];
  const { status, stderr } = spawnSync('yanglint', [...library, '-p', 'yang', '-t', type, ...modules, file], {
    encoding: 'utf8',
  });
  return status === 0 ? stderr : `status ${status}: ${stderr}`;
}
