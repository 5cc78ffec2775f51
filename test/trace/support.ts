import { expect } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import type { Rig } from '../support/lab.js';

export const linesFile = (name: string, lines: string[]): string => fileWith(name, `${lines.join('\n')}\n`);

/** The command line without a controller: nothing listens at this address. */
export const alone = commandLine('http://127.0.0.1:1');

export function operating({ client }: Rig) {
  const flowkeeper = commandLine(client.base);
  const apply = async (lines: string[]): Promise<void> =>
    expect(await flowkeeper('apply', linesFile('br0.flows', lines), '--node', '1', '--prune', '--wait')).toMatchObject({
      code: 0,
    });
  const trace = async (packet: string, more: object = {}) =>
    (await client.rpc('flowkeeper:trace', { 'node-id': 1, packet, ...more })).ok().output;
  return { flowkeeper, apply, trace };
}
