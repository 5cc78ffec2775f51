import { type Logger, pino } from 'pino';
import { printable } from '../../common/text.js';

function sanitized(key: string, value: unknown): unknown {
  if (typeof value !== 'string') return value;
  return key === 'stack' ? value.split('\n').map(printable).join('\n') : printable(value);
}

/** LMDB prints a failed write with its stack, besides reporting it to us. */
function muteLmdb(): void {
  const { error } = console;
  console.error = (...all: unknown[]): void => {
    if (!(all[0] instanceof Error && /[\\/]lmdb[\\/]write\.js/.test(all[0].stack ?? ''))) error(...all);
  };
}

/** Readable on a terminal, JSON otherwise. Logs go to stderr, so that stdout holds only what was asked for. */
export async function createLogger(level: string): Promise<Logger> {
  muteLmdb();
  if (!process.stderr.isTTY) return pino({ level }, process.stderr);
  const { prettyFactory } = await import('pino-pretty');
  // The fields of a switch's event only repeat its message.
  const format = prettyFactory({ ignore: 'pid,hostname,node,event,by,msSinceConnect' });
  return pino({ level }, { write: (record) => void process.stderr.write(format(JSON.parse(record, sanitized))) });
}
