import { octalWarning, quote } from '../../../common/text.js';
import { Port } from '../../../openflow/constants.js';
import { parseInteger } from '../../../yang/types.js';
import type { CompileContext } from './context.js';
import { InvalidRule } from './invalid.js';

const RESERVED: ReadonlyMap<string, number> = new Map([...Object.entries(Port), ['INPORT', Port.IN_PORT]]);

/** Matches the switch's part of a connector id, with or without `openflow:`. */
const NODE_PREFIX = /^(?:openflow:)?(\d+):/;

const PLAIN_PORT = /^[1-9]\d{0,8}$/;

/** Parses a port number, a reserved port or a name, either alone or in a connector id such as `openflow:1:2`. */
export function parsePort(text: string, context: CompileContext): number {
  if (PLAIN_PORT.test(text)) {
    context.notePort(Number(text));
    return Number(text);
  }
  const [prefix = '', datapathId] = NODE_PREFIX.exec(text.trim()) ?? [];
  const name = text.trim().slice(prefix.length).trim();
  if (datapathId && context.nodeId && context.nodeId !== `openflow:${datapathId}`)
    context.warn(`${quote(text)} is a port of another switch, and is taken for port ${name} of this one`);
  const port = RESERVED.get(name.toUpperCase()) ?? parseInteger(name);
  if (port === undefined && /^[^\d+-]|^\d.*[^\d.]/.test(name) && !/^(?:openflow|controller):/i.test(name))
    return context.portNamed(name);
  if (port === undefined || port < 0 || port > Port.ANY)
    throw new InvalidRule(
      `${quote(text)} is not a port; give its number, its name, or one of IN_PORT, TABLE, NORMAL, FLOOD, ALL, CONTROLLER, LOCAL`,
    );
  const warning = octalWarning(name);
  if (warning) context.warn(`port ${warning}`);
  context.notePort(Number(port));
  return Number(port);
}
