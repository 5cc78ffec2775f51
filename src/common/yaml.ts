import { parse } from 'yaml';
import { messageOf } from './text.js';

/** Enough for each flow of a large table to use an anchor, and too few for anchors that multiply each other. */
const MAX_ALIASES = 1_000_000;

/** Every scalar but null stays text, so that a 64-bit number is never rounded, and every mapping is a `Map`. */
export function parseYaml(text: string): unknown {
  try {
    // The parser does not end a line at a lone CR, so a first comment would hide the whole file.
    return parse(text.replace(/\r\n?/g, '\n'), {
      schema: 'failsafe',
      customTags: ['null'],
      merge: true,
      mapAsMap: true,
      maxAliasCount: MAX_ALIASES,
      logLevel: 'error',
    });
  } catch (error) {
    // The further lines quote the document, which may hold secrets.
    throw new Error(messageOf(error).split('\n')[0]?.replace(/:$/, ''));
  }
}
