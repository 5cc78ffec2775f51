import type { DataObject } from '../data/data.js';
import type { DataNode } from '../schema.js';

const MAX_TEXT_LENGTH = 2048;
const MAX_TEXTS_PER_NODE = 1024;
/** A node whose texts are all different, such as a flow's match, is tried only once in this many times. */
const SAMPLING = 16;
const MISSES_BEFORE_SAMPLING = 128;
const [OPENING, CLOSING] = [...'{}'].map((brace) => brace.charCodeAt(0));

interface CachedObjects {
  readonly objects: Map<string, DataObject>;
  missesInARow: number;
}

const isWorthTrying = ({ missesInARow }: CachedObjects): boolean =>
  missesInARow < MISSES_BEFORE_SAMPLING || missesInARow % SAMPLING === 0;

/** A brace inside a string makes this wrong, which is harmless: only the whole text of an object is ever remembered. */
function objectTextAt(text: string, start: number): string {
  const limit = Math.min(text.length, start + MAX_TEXT_LENGTH);
  for (let at = start, depth = 0; at < limit; at++) {
    const code = text.charCodeAt(at);
    if (code === OPENING) depth++;
    else if (code === CLOSING && --depth === 0) return text.slice(start, at + 1);
  }
  return '';
}

/** JSON containers that were read before. Flows share most of their instructions, so one object can serve them all. */
export class SubtreeCache {
  private readonly byNode: Map<DataNode, CachedObjects> = new Map();

  find(node: DataNode, text: string, start: number): { object: DataObject; length: number } | undefined {
    const cached = this.byNode.get(node);
    if (!cached) return undefined;
    cached.missesInARow++;
    if (!isWorthTrying(cached)) return undefined;
    const candidate = objectTextAt(text, start);
    const object = cached.objects.get(candidate);
    if (!object) return undefined;
    cached.missesInARow = 0;
    return { object, length: candidate.length };
  }

  remember(node: DataNode, text: string, object: DataObject): void {
    if (text.length > MAX_TEXT_LENGTH) return;
    const cached = this.byNode.get(node);
    if (!cached) this.byNode.set(node, { objects: new Map([[text, object]]), missesInARow: 0 });
    else if (isWorthTrying(cached)) {
      if (cached.objects.size >= MAX_TEXTS_PER_NODE) cached.objects.clear();
      cached.objects.set(text, object);
    }
  }
}
