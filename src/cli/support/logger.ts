import { type Logger, pino } from 'pino';
import { printable } from '../../common/text.js';

function sanitized(key: string, value: unknown): unknown {
  if (typeof value !== 'string') return value;
  return key === 'stack' ? value.split('\n').map(printable).join('\n') : printable(value);
}

/** LMDB prints the stack of a failed write to the console, although it also reports the error to its caller. */
function muteLmdb(): void {
  const { error } = console;
  console.error = (...all: unknown[]): void => {
    if (!(all[0] instanceof Error && /[\\/]lmdb[\\/]write\.js/.test(all[0].stack ?? ''))) error(...all);
  };
}

/**
 * Logs are readable text on a terminal and JSON otherwise. They go to stderr, so that stdout holds only the command's
 * output.
 */
export async function createLogger(level: string): Promise<Logger> {
  muteLmdb();
  if (!process.stderr.isTTY) return pino({ level }, process.stderr);
  const { prettyFactory } = await import('pino-pretty');
  // The fields of a switch event only repeat its message.
  const format = prettyFactory({ ignore: 'pid,hostname,node,event,by,msSinceConnect' });
  return pino({ level }, { write: (record) => void process.stderr.write(format(JSON.parse(record, sanitized))) });
}
