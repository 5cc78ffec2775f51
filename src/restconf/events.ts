import type { Commit } from '../broker/commit/commit.js';
import { type DataObject, sameData } from '../yang/data/data.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { notificationDocument } from '../yang/data/messages.js';
import { isRearranged } from '../yang/data/order.js';
import { type DataPath, formatPath, type PathStep, parentAt } from '../yang/data/path.js';
import { changesAt, changesBelow, type DataChange, documentOf, wholeChange } from '../yang/data/tree.js';
import { writeJson } from '../yang/encoding/json-writer.js';
import { escapeXml } from '../yang/encoding/xml-text.js';
import { notificationOpening, notificationXml, writeXml } from '../yang/encoding/xml-writer.js';
import { isParent, isStoredWhole, only, type Schema } from '../yang/schema.js';
import type { Format } from './media.js';

// Renders events in pieces, so that a large event is produced only as fast as it is read.

/** Splits a change into items: whatever was created or deleted whole, and leaves, flows, groups and meters. */
function* itemise(schema: Schema, change: DataChange): Generator<DataChange> {
  const node = change.path.at(-1)?.node;
  const isAtom = node !== undefined && (!isParent(node) || isStoredWhole(node) || change.after instanceof KeyedList);
  if (isAtom || change.before === undefined || change.after === undefined) {
    if (!sameData(change.before, change.after)) yield change;
    return;
  }
  for (const child of parentAt(schema, change.path).children.values()) {
    for (const below of changesOf(change, { node: child })) yield* itemise(schema, below);
  }
}

/** A reordered list is reported whole, since the changes of its entries would not show the new order. */
function changesOf(change: DataChange, step: PathStep): Iterable<DataChange> {
  return wholeChange(change, step).some(({ before, after }) => isRearranged(before, after))
    ? wholeChange(change, step)
    : changesBelow(change, step);
}

export class EventRenderer {
  constructor(
    private readonly schema: Schema,
    private readonly format: Format,
  ) {}

  *notification(time: string, name: string, content: DataObject): Generator<string> {
    if (this.format === 'xml') return yield* notificationXml(this.schema, time, name, content);
    const { parent, object } = notificationDocument(this.schema, name, content);
    yield `${this.opening(time)}${String(writeJson(parent, object)).slice(1)}}`;
  }

  /** Renders `flowkeeper:data-changed`. Yields nothing if the commit changed nothing under the pattern. */
  *dataChanged(time: string, pattern: DataPath, commit: Commit): Generator<string> {
    const isJson = this.format === 'json';
    let isFirst = true;
    for (const top of changesAt(pattern, commit.before, commit.after, changesOf)) {
      for (const change of itemise(this.schema, top)) {
        if (isFirst)
          yield this.opening(time) +
            (isJson ? '"flowkeeper:data-changed":{"change":[' : '<data-changed xmlns="urn:flowkeeper">');
        else if (isJson) yield ',';
        isFirst = false;
        yield* this.change(change);
      }
    }
    if (!isFirst) yield isJson ? ']}}}' : '</data-changed></notification>';
  }

  private opening(time: string): string {
    if (this.format === 'json') return `{"ietf-restconf:notification":{"eventTime":"${time}",`;
    return notificationOpening(time);
  }

  private *change({ path, before, after }: DataChange): Generator<string> {
    const step = path.at(-1) as PathStep;
    const operation = before === undefined ? 'created' : after === undefined ? 'deleted' : 'updated';
    const isJson = this.format === 'json';
    yield isJson
      ? `{"path":${JSON.stringify(formatPath(path))},"operation":"${operation}"`
      : `<change><path>${escapeXml(formatPath(path))}</path><operation>${operation}</operation>`;
    if (after !== undefined) {
      const document = documentOf(step, after);
      yield isJson ? ',"data":' : '<data>';
      yield* (
        isJson ? writeJson(only(step.node), document) : writeXml(this.schema, only(step.node), document)
      ).chunks();
      if (!isJson) yield '</data>';
    }
    yield isJson ? '}' : '</change>';
  }
}
