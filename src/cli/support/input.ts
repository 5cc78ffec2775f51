import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { InvalidArgumentError } from 'commander';
import { parseDuration } from '../../common/duration.js';
import { decodeText } from '../../common/encoding.js';
import { messageOf } from '../../common/text.js';
import { canBeName } from '../../fleet/network.js';
import { nodeIdIn } from '../../model/node-id.js';
import { CommandError } from './exit.js';

/** Reads a text file in UTF-8 or any encoding that it marks. */
export const readText = (file: string, decode: (bytes: Buffer) => string = decodeText): Promise<string> =>
  readInput(file, decode);

/** Reads a file, or standard input for `-`. */
export async function readInput<T>(file: string, decode: (bytes: Buffer) => T): Promise<T> {
  try {
    return decode(await (file === '-' ? buffer(process.stdin) : readFile(file)));
  } catch (error) {
    const isAbsent = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new CommandError(`cannot read ${file}: ${isAbsent ? 'no such file' : messageOf(error)}`);
  }
}

/** Prompts on the terminal without echoing the input. */
export async function askSecret(prompt: string): Promise<string> {
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: silence, terminal: true });
  process.stderr.write(`${prompt}: `);
  const [line] = await Promise.race([once(terminal, 'line'), once(terminal, 'close')]);
  terminal.close();
  process.stderr.write('\n');
  if (line === undefined) throw new CommandError('no password was given');
  return line;
}

/**
 * Returns a node id, or a word that may be a name. `remoteAction` resolves the names that this and `parseSwitches`
 * return.
 */
export function parseSwitch(text: string): string {
  const word = nodeIdIn(text) ?? (canBeName(text) ? text : undefined);
  if (word) return word;
  throw new InvalidArgumentError(
    'A switch is openflow:1, or its datapath id as 1, 0x1 or 0000000000000001, or its name in the network.',
  );
}

export function parseSwitches(text: string, earlier: readonly string[] = []): string[] {
  return [...new Set([...earlier, parseSwitch(text)])];
}

export function wholeNumber(max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It takes a whole number up to ${max}.`);
  };
}

/** Returns milliseconds. */
export function parseTime(text: string): number {
  const ms = parseDuration(text);
  if (ms) return ms;
  throw new InvalidArgumentError('It takes a time above 0, such as 500ms, 30s, 1h or 7d.');
}

export const repeated = (value: string, earlier: readonly string[] = []): string[] => [...earlier, value];
