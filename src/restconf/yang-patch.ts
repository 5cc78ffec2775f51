import type { FastifyReply } from 'fastify';
import type { WriteEffects } from '../broker/api/effects.js';
import type { Draft } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import { itemsIn, type MemberName, objectIn, stringIn } from '../model/data.js';
import type { DataObject } from '../yang/data/data.js';
import { formatInstanceIdentifier, parseInstanceIdentifier } from '../yang/data/instance-identifier.js';
import { checkedMove, type Where } from '../yang/data/order.js';
import { type DataPath, formatPath, overlaps, parsePath, withoutImplied } from '../yang/data/path.js';
import { escapeXml } from '../yang/encoding/xml-text.js';
import { DataError } from '../yang/errors.js';
import { boundedPacer } from '../yang/heap.js';
import { type DataNode, only, type Parent } from '../yang/schema.js';
import { errorList, statusOf } from './errors.js';
import type { Exchange } from './exchange.js';
import { checkWritable, deletionAt, editsAt } from './items.js';
import { type LinesValue, PatchLines } from './patch-lines.js';

const YANG_PATCH = 'ietf-yang-patch:yang-patch';

function required(object: DataObject | undefined, leaf: MemberName): string {
  const value = stringIn(object, leaf);
  if (value === undefined) throw new DataError('missing-element', `a YANG Patch needs "${leaf}"`);
  return value;
}

interface NamedEdit {
  readonly id: string;
  readonly edit: Edit;
}

/** One RFC 8072 request. Its edits are one transaction, and a failure names the edit that caused it. */
export class YangPatch {
  private readonly edits: NamedEdit[] = [];
  /** The edits as they were applied to the draft. */
  private planned: readonly NamedEdit[] = [];
  /** The id of the edit that is being read, which an error is attributed to. */
  private current: string | undefined;
  private draft: Draft | undefined;

  private constructor(
    private readonly exchange: Exchange,
    private readonly base: DataPath,
    private readonly patchId: string,
    private readonly items: readonly DataObject[],
    readonly lines: PatchLines,
  ) {}

  static async read(exchange: Exchange, base: DataPath, { resolveLines }: WriteEffects): Promise<YangPatch> {
    const { schema } = exchange.broker;
    const parent = only(schema.root.children.get(YANG_PATCH) as DataNode);
    const document = objectIn(await exchange.body(parent, []), YANG_PATCH);
    const lines = new PatchLines(exchange, resolveLines);
    return new YangPatch(exchange, base, required(document, 'patch-id'), itemsIn(document, 'edit'), lines);
  }

  async readEdits(): Promise<void> {
    const pause = boundedPacer();
    for (const item of this.items) {
      await pause();
      this.current = undefined;
      const id = required(item, 'edit-id');
      this.current = id;
      for (const edit of await this.editsOf(item)) this.edits.push({ id, edit });
    }
    this.current = undefined;
  }

  readonly plan = (draft: Draft): void => {
    const { base, items } = this;
    // RFC 8072 requires the resource to exist for every operation, but the operations of release 0.1.0 create it.
    if (items.some(({ operation }) => operation === 'insert') && draft.get(withoutImplied(base)) === undefined)
      throw new DataError('data-missing', 'the resource to insert into does not exist', base);
    this.draft = draft;
    const since = this.lines.editsSince(draft.root);
    this.planned = this.edits.flatMap((named) => {
      const more = since.get(named.edit);
      return more ? [named, ...more.map((edit) => ({ id: named.id, edit }))] : named;
    });
    draft.apply(this.planned.map(({ edit }) => edit));
  };

  answer(error?: DataError): FastifyReply {
    const { reply, media, dialect } = this.exchange;
    const { path } = error ?? {};
    const failed = this.draft && this.planned[this.draft.applied];
    const culprit =
      this.current ?? failed?.id ?? (path && this.edits.findLast(({ edit }) => overlaps(edit.path, path))?.id);
    const errors = error && errorList(error, media.format, dialect);
    reply.code(error ? statusOf(error, dialect) : 200).type(media.type);
    return reply.send(media.format === 'json' ? this.jsonStatus(errors, culprit) : this.xmlStatus(errors, culprit));
  }

  private jsonStatus(errors: string | undefined, editId: string | undefined): string {
    const failure =
      editId === undefined
        ? `"errors":${errors}`
        : `"edit-status":{"edit":[{"edit-id":${JSON.stringify(editId)},"errors":${errors}}]}`;
    return `{"ietf-yang-patch:yang-patch-status":{"patch-id":${JSON.stringify(this.patchId)},${errors ? failure : '"ok":[null]'}}}`;
  }

  private xmlStatus(errors: string | undefined, editId: string | undefined): string {
    const list = `<errors>${errors}</errors>`;
    const failure =
      editId === undefined
        ? list
        : `<edit-status><edit><edit-id>${escapeXml(editId)}</edit-id>${list}</edit></edit-status>`;
    const namespace = this.exchange.schema.modules.get('ietf-yang-patch')?.namespace;
    return `<yang-patch-status xmlns="${namespace}"><patch-id>${escapeXml(this.patchId)}</patch-id>${errors ? failure : '<ok/>'}</yang-patch-status>`;
  }

  /** A target is relative to the request's URL. Older clients write it as an instance-identifier. */
  private resolve(target: string): DataPath {
    const { schema } = this.exchange;
    const relative = target.replace(/^\/?/, '/');
    const isIdentifier = /^[^=]*\[/.test(target);
    const above = this.base.length === 0 ? '' : (isIdentifier ? formatInstanceIdentifier : formatPath)(this.base);
    return checkWritable(
      isIdentifier ? parseInstanceIdentifier(schema, above + relative) : parsePath(schema, above + relative),
    );
  }

  /** RFC 8072 defines the point as absolute, but its examples are relative, so both are accepted. */
  private resolvePoint(point: string): DataPath {
    try {
      return this.resolve(point);
    } catch (error) {
      if (!(error instanceof DataError) || !/^\/[\w.-]+:/.test(point)) throw error;
      return parsePath(this.exchange.schema, point);
    }
  }

  private async editsOfLines(path: DataPath, value: LinesValue): Promise<readonly Edit[]> {
    const id = this.current;
    // A failure here belongs to an earlier edit.
    this.current = undefined;
    await this.lines.follow(this.edits);
    this.current = id;
    return this.lines.editsOf(path, value);
  }

  private async editsOf(item: DataObject): Promise<readonly Edit[]> {
    const operation = required(item, 'operation');
    const path = this.resolve(required(item, 'target'));
    this.lines.checkOrder(path);
    if (operation === 'delete' || operation === 'remove') {
      this.exchange.budget.countEntry();
      return [deletionAt(operation, path)];
    }
    const read = (parent: Parent, at: DataPath): Promise<DataObject> =>
      this.exchange.anydata(required(item, 'value'), parent, at);
    const wider = operation === 'move' ? undefined : this.lines.parentFor(path);
    const value = wider && (await read(wider, path.slice(0, -1)));
    const lines = value && PatchLines.valueIn(operation, path, value);
    if (lines) return this.editsOfLines(path, lines);
    const written = (how: 'create' | 'merge' | 'replace'): Promise<Edit[]> =>
      editsAt(this.exchange.schema, how, path, value ? async () => value : read);
    if (operation === 'create' || operation === 'merge' || operation === 'replace') return written(operation);
    const point = stringIn(item, 'point');
    const where = (stringIn(item, 'where') ?? 'last') as Where;
    const move = checkedMove(path, where, point === undefined ? undefined : this.resolvePoint(point));
    this.exchange.budget.countValue();
    return operation === 'insert' ? [...(await written('create')), move] : [move];
  }
}
