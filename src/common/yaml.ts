import { parse } from 'yaml';
import { messageOf } from './text.js';

/** Every scalar stays text, so that a 64-bit number is never rounded, and every mapping is a `Map`. */
export function parseYaml(text: string): unknown {
  try {
    // The parser does not end a line at a lone CR, so a first comment would hide the whole file.
    return parse(text.replace(/\r\n?/g, '\n'), { schema: 'failsafe', mapAsMap: true, logLevel: 'error' });
  } catch (error) {
    // The further lines quote the document, which may hold secrets.
    throw new Error(messageOf(error).split('\n')[0]?.replace(/:$/, ''));
  }
}
