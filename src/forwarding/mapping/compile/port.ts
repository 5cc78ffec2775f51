import { quote } from '../../../common/text.js';
import { Port } from '../../../openflow/constants.js';
import { parseInteger } from '../../../yang/types.js';
import { InvalidRule } from './invalid.js';

const RESERVED: ReadonlyMap<string, number> = new Map([...Object.entries(Port), ['INPORT', Port.IN_PORT]]);

/** `2`, `openflow:1:2`, `LOCAL` and `openflow:1:LOCAL` all name a port: only the text after the last colon counts. */
export function parsePort(text: string): number {
  const name = text.slice(text.lastIndexOf(':') + 1).trim();
  const port = RESERVED.get(name) ?? parseInteger(name);
  if (port !== undefined && port >= 0 && port <= Port.ANY) return Number(port);
  throw new InvalidRule(
    `${quote(text)} is not a port; give its number, or one of IN_PORT, TABLE, NORMAL, FLOOD, ALL, CONTROLLER, LOCAL`,
  );
}
