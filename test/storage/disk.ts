// A model of a disk, driven by the system calls that strace has recorded.
import { dirname } from 'node:path';

export const STRACE_FLAGS = [
  ...['--follow-forks', '--seccomp-bpf', '--decode-fds=path', '-xx', '--string-limit=10000000', '--no-abbrev'],
  '--trace=/^(open|mkdir|rename|unlink)(at2?)?$,/^p?write(v2?|64)?$,lseek,ftruncate,fsync,fdatasync',
];

interface Call {
  readonly name: string;
  /** Descriptors' paths and all strings in the arguments are still in hexadecimal. */
  readonly args: string;
  readonly result: number;
}

const bytesOf = (hex: string) => Buffer.from(hex.replaceAll('\\x', ''), 'hex');

/** The calls that succeeded, in the order in which they returned. */
export function* callsIn(trace: string): Generator<Call> {
  const unfinished = new Map<string, string>();
  for (const line of trace.split('\n')) {
    const [, thread, rest = ''] = /^(\d+) +(.*)$/.exec(line) ?? [];
    const resumed = /^<\.\.\. \w+ resumed>/.exec(rest);
    const whole = resumed ? unfinished.get(thread) + rest.slice(resumed[0].length) : rest;
    if (whole.endsWith('<unfinished ...>')) unfinished.set(thread, whole.slice(0, -' <unfinished ...>'.length));
    const [, name, args, result] = /^(\w+)\((.*)\) += (\d+)/.exec(whole) ?? [];
    if (name) yield { name, args, result: Number(result) };
  }
}

interface Write {
  readonly at: number;
  readonly bytes: Buffer;
  isDurable: boolean;
}

/** A folder has no writes. */
type Inode = Write[];

/** Writes to a file become durable only when the file is flushed, and names in a folder only when the folder is. */
export class Disk {
  acknowledged = 0;
  private readonly names = new Map<string, Inode>();
  private readonly durableNames = new Map<string, Inode>();
  private readonly descriptors = new Map<number, { isSynchronous: boolean; position: number }>();

  /** At the start, the folder `root` exists and holds the given files. */
  constructor(
    private readonly root: string,
    files: Record<string, Buffer>,
  ) {
    for (const [path, bytes] of Object.entries(files)) {
      this.names.set(path, [{ at: 0, bytes, isDurable: true }]);
      this.durableNames.set(path, this.names.get(path));
    }
  }

  /** Returns whether the call concerns the disk or acknowledges a commit. */
  apply({ name, args, result }: Call): boolean {
    const strings = Array.from(args.matchAll(/"([^"]*)"/g), ([, hex]) => bytesOf(hex));
    const [, fd, hexPath] = /^(\d+)<([^>]*)>/.exec(args) ?? [];
    if (fd === '1' && String(strings[0]) === 'acknowledged\n') return Boolean(++this.acknowledged);
    const path = String(fd ? bytesOf(hexPath) : strings[0]);
    // LMDB writes its lock files through a mapping, and resets them at a start.
    if (!path.startsWith(this.root) || path.endsWith('-lock')) return false;
    const descriptor = this.descriptors.get(Number(fd));
    if (name.startsWith('open')) this.descriptors.set(result, { isSynchronous: /O_D?SYNC/.test(args), position: 0 });
    if (name.startsWith('open') || name.startsWith('mkdir')) this.names.set(path, this.names.get(path) ?? []);
    else if (name.startsWith('unlink')) this.names.delete(path);
    else if (name.startsWith('rename')) {
      this.names.set(String(strings[1]), this.names.get(path));
      this.names.delete(path);
    } else if (name === 'lseek') descriptor.position = result;
    else if (name.endsWith('sync')) this.flush(path);
    else if (/^(?:pwrite64|pwritev|writev?)$/.test(name)) {
      const at = name.startsWith('p') ? Number(/\d+$/.exec(args)) : descriptor.position;
      this.names.get(path).push({ at, bytes: Buffer.concat(strings, result), isDurable: descriptor.isSynchronous });
      if (!name.startsWith('p')) descriptor.position += result;
    } else throw new Error(`the model lacks ${name}`);
    return true;
  }

  /** Returns a file's content after a crash. `survives` decides the fate of each name and write that is not durable. */
  afterCrash(path: string, survives: () => boolean): Buffer | undefined {
    const inodeAt = (each: string) => (survives() ? this.names : this.durableNames).get(each);
    for (let folder = dirname(path); folder !== this.root; folder = dirname(folder))
      if (!inodeAt(folder)) return undefined;
    const writes = inodeAt(path)?.filter(({ isDurable }) => isDurable || survives());
    if (!writes) return undefined;
    const content = Buffer.alloc(Math.max(0, ...writes.map(({ at, bytes }) => at + bytes.length)));
    for (const { at, bytes } of writes) bytes.copy(content, at);
    return content;
  }

  private flush(path: string): void {
    for (const write of this.names.get(path) ?? []) write.isDurable = true;
    for (const name of [...this.names.keys(), ...this.durableNames.keys()]) {
      if (dirname(name) !== path) continue;
      if (this.names.has(name)) this.durableNames.set(name, this.names.get(name));
      else this.durableNames.delete(name);
    }
  }
}
