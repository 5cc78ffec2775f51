import { rmSync, writeFileSync } from 'node:fs';
import { fileWith } from './cli.js';

/** A plugin that, while it is armed, ends its process in any commit to a switch's config. */
export function fatalPlugin() {
  const trigger = fileWith('armed', '');
  const file = fileWith(
    'fatal.mjs',
    `import { existsSync } from 'node:fs';
    const validate = () => existsSync(${JSON.stringify(trigger)}) && process.kill(process.pid, 'SIGKILL');
    export default { name: 'fatal', start: ({ config }) => void config.addValidator('opendaylight-inventory:nodes', validate) };`,
  );
  const disarm = () => rmSync(trigger);
  disarm();
  return { flags: ['--plugin', file], arm: () => writeFileSync(trigger, ''), disarm };
}
