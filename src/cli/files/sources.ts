// Finding a user's files, and telling what kind each is.

import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeText, EncodingError } from '../../common/encoding.js';
import { CommandError } from '../support/exit.js';
import { readText } from '../support/input.js';
import { SourceFile } from './diagnostics.js';

export type FileKind = 'lines' | 'json' | 'xml' | 'yaml';

/** What lies in a folder of flow files and is none: hidden files, editors' copies, notes and scripts. */
const NOT_CONFIG =
  /^(?:[.#]|README|LICEN[CS]E|Makefile$|Thumbs\.db$|desktop\.ini$)|(?:~|\.(?:md|rst|sh|py|bak|orig|rej|swp|expect|pcap|pcapng|yang))$/i;

/** Colours of a terminal, and the mark that ends a file under DOS. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: those are what it removes
const NOISE = /\x1b\[[\d;]*[mK]|\x1a\s*$/g;

async function filesIn(folder: string): Promise<string[]> {
  const files: string[] = [];
  for (const name of (await readdir(folder)).filter((each) => !NOT_CONFIG.test(each)).sort())
    files.push(...(await filesAt(join(folder, name))));
  return files;
}

/** What cannot be looked at is left for the reading, which says why. */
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

/** Lines are ASCII apart from their comments, so there Windows' own encoding can be taken without harm. */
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

/** Each name is a file, a folder, or `-` for standard input. A folder's files come in the order of their names. */
export async function readSources(names: readonly string[]): Promise<SourceFile[]> {
  const sources: SourceFile[] = [];
  for (const name of names) {
    const files = await filesAt(name);
    if (files.length === 0) throw new CommandError(`${name}: this folder holds no file with config`);
    for (const file of files) sources.push(await readSource(file));
  }
  return sources;
}
