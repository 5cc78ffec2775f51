import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { type Clock, every } from '../common/clock.js';

const STALL_MS = 60_000;

/** A streamed answer keeps its data in memory, so a reader that has stopped reading is disconnected. */
export function cutOffStalledReaders(app: FastifyInstance, clock: Clock, log: Logger): void {
  app.addHook('onSend', (request, { raw: response }, payload, done) => {
    if (payload instanceof Readable && !response.closed) {
      let written = -1;
      const stopWatching = every(clock, STALL_MS, () => {
        if (written === request.socket.bytesWritten) {
          log.warn(`an answer was cut off: its reader took nothing for ${STALL_MS / 1000} s`);
          response.destroy();
        }
        written = request.socket.bytesWritten;
      });
      response.once('close', stopWatching);
    }
    done();
  });
}
