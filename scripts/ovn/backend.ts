// A server for a host's namespace. It streams numbered lines with its name to whoever connects.
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';

const MAX_LINES = 30_000;
const [name, ...ports] = process.argv.slice(2);

function stream(socket: Socket): void {
  let sent = 0;
  const timer = setInterval(() => {
    if (sent < MAX_LINES) socket.write(`${name} ${++sent}\n`);
    else socket.destroy();
  }, 10);
  // Clients leave by a reset.
  socket.on('error', () => undefined).on('close', () => clearInterval(timer));
}

await Promise.all(ports.map((port) => once(createServer({ noDelay: true }, stream).listen(Number(port)), 'listening')));
console.log('listening');
