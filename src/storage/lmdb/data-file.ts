import { closeSync, fstatSync, openSync, readSync, type Stats, statSync } from 'node:fs';
import type { Transaction } from 'lmdb';
import { CleanupStack } from '../../common/cleanup.js';
import { checkFormat } from '../storage.js';
import {
  DATA_FILE,
  type Database,
  damageError,
  dataFileIn,
  FOLDER_FORMAT,
  openDatabase,
  VERSION_KEY,
} from './database.js';
import { headerBytes, headerDamage, treeDamage } from './pages.js';

/** A folder's database. It is verified when opened, and afterwards watched for changes by other programs. */
export class DataFile {
  private readonly path: string;
  private readonly identity: Stats;
  /** The file's header as this process's last transaction left it. */
  private readonly header: Buffer;
  private readonly scratch: Buffer;
  private isChanging: boolean = false;
  size: number = 0;

  private constructor(
    readonly directory: string,
    readonly database: Database,
    /** The snapshot that a file opened for reading shows. */
    readonly transaction: Transaction | undefined,
    private readonly fd: number,
    readonly close: () => Promise<void>,
  ) {
    this.path = dataFileIn(directory);
    this.identity = fstatSync(fd);
    this.header = Buffer.alloc(headerBytes((database.getStats() as { pageSize: number }).pageSize));
    this.scratch = Buffer.alloc(this.header.length);
    this.remember();
  }

  static async open(directory: string, access: 'read' | 'write'): Promise<DataFile> {
    const cleanups = new CleanupStack();
    const refuse = (damage: string | undefined): void => {
      if (damage) throw damageError(directory, `${DATA_FILE} ${damage}`);
    };
    try {
      const fd = openSync(dataFileIn(directory), 'r');
      cleanups.add(() => closeSync(fd));
      refuse(headerDamage(fd));
      const database = openDatabase(dataFileIn(directory), { readOnly: access === 'read' });
      cleanups.add(() => database.close());
      const transaction = database.useReadTransaction();
      const reader = cleanups.add(() => transaction.done());
      refuse(treeDamage(fd));
      if (access === 'write') reader.close();
      return new DataFile(directory, database, access === 'read' ? transaction : undefined, fd, () => cleanups.close());
    } catch (error) {
      await cleanups.close();
      // The library waits ten seconds for the reader lock of this process id, and then uses a null transaction.
      if (error instanceof TypeError && error.message.includes('null'))
        throw new Error(`process ${process.pid} of another container is reading it; try again`);
      throw error;
    }
  }

  /** Returns the folder's format, and refuses a newer one. */
  format(): number {
    const { database, transaction, directory } = this;
    const version = database.get(VERSION_KEY, { transaction })?.toString();
    if (version !== undefined && version !== '1') {
      checkFormat(version, `data folder ${directory}`, FOLDER_FORMAT);
      return FOLDER_FORMAT;
    }
    // Besides its records, format 1 has only the version key, and not even that if its first start was interrupted.
    const others = database.getKeysCount({ start: Buffer.from('0'), transaction });
    if (others > (version ? 1 : 0)) throw damageError(directory, `the format of ${DATA_FILE} is garbled`);
    return 1;
  }

  /** Describes how the file differs from what LMDB believes it to be, if it does. */
  get damage(): string | undefined {
    return this.damageAt(fstatSync(this.fd).size);
  }

  /** Describes why the next start would not find what is written now, if that is so. */
  get disturbance(): string | undefined {
    try {
      const { dev, ino, size } = statSync(this.path);
      const isOurs = dev === this.identity.dev && ino === this.identity.ino;
      return isOurs ? this.damageAt(size) : `${DATA_FILE} has been replaced`;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      return code === 'ENOENT' ? `${DATA_FILE} has been moved or removed` : `${DATA_FILE} cannot be reached (${code})`;
    }
  }

  /** Runs one of this process's transactions, whose changes do not count as damage. */
  async changedBy(transaction: () => Promise<void>): Promise<void> {
    this.isChanging = true;
    try {
      await transaction();
    } finally {
      this.isChanging = false;
      this.remember();
    }
  }

  private damageAt(size: number): string | undefined {
    if (size < this.size) return `${DATA_FILE} has been cut short`;
    if (this.isChanging) return undefined;
    readSync(this.fd, this.scratch, 0, this.scratch.length, 0);
    return this.scratch.equals(this.header) ? undefined : `${DATA_FILE} has been overwritten`;
  }

  private remember(): void {
    this.size = Math.max(this.size, fstatSync(this.fd).size);
    readSync(this.fd, this.header, 0, this.header.length, 0);
  }
}
