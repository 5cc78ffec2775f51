// Finds a user's files and detects their format.

import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeText, EncodingError } from '../../common/encoding.js';
import { CommandError } from '../support/exit.js';
import { readText } from '../support/input.js';
import { SourceFile } from './diagnostics.js';

export type FileKind = 'lines' | 'json' | 'xml' | 'yaml';

/** Files in a folder that are not config: hidden files, editor backups, notes and scripts. */
const NOT_CONFIG =
  /^(?:[.#]|README|LICEN[CS]E|Makefile$|Thumbs\.db$|desktop\.ini$)|(?:~|\.(?:md|rst|sh|py|bak|orig|rej|swp|expect|pcap|pcapng|yang))$/i;

/** Terminal colour codes, and the end-of-file mark of DOS. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: those are what it removes
const NOISE = /\x1b\[[\d;]*[mK]|\x1a\s*$/g;

async function filesIn(folder: string): Promise<string[]> {
  const files: string[] = [];
  for (const name of (await readdir(folder)).filter((each) => !NOT_CONFIG.test(each)).sort())
    files.push(...(await filesAt(join(folder, name))));
  return files;
}

/** A path that cannot be examined is returned as it is, so that reading it reports the cause. */
async function filesAt(path: string): Promise<string[]> {
  const isFolder = path !== '-' && (await stat(path).catch(() => undefined))?.isDirectory();
  return isFolder ? filesIn(path) : [path];
}

export function kindOf(text: string): FileKind {
  const first = /^[ \t]*([^#\s].*)/m.exec(text)?.[1] ?? '';
  if (first.startsWith('<')) return 'xml';
  if (/^(?:\{(?!\s*(?:class|type|len)=)|\[|\/[/*])/.test(first)) return 'json';
  return /^(?:---|%YAML|- |["']?[\w.:<-]+["']?[ \t]*:(?:\s|$))/.test(first) ? 'yaml' : 'lines';
}

/** Falls back to Windows-1252 if only comments have non-ASCII characters, since a wrong guess then changes no rule. */
function decodeSource(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    const text = error instanceof EncodingError && !bytes.includes(0) ? decodeText(bytes, 'windows-1252') : undefined;
    if (text !== undefined && !/^[^#\n]*[^\p{ASCII}]/mu.test(text)) return text;
    throw error;
  }
}

export async function readSource(file: string): Promise<SourceFile> {
  return new SourceFile(file, (await readText(file, decodeSource)).replace(/\r\n?/g, '\n').replace(NOISE, ''));
}

/** Each name is a file, a folder, or `-` for standard input. A folder's files are read in name order. */
export async function readSources(names: readonly string[]): Promise<SourceFile[]> {
  const sources: SourceFile[] = [];
  for (const name of names) {
    const files = await filesAt(name);
    if (files.length === 0) throw new CommandError(`${name}: this folder holds no file with config`);
    for (const file of files) sources.push(await readSource(file));
  }
  return sources;
}
