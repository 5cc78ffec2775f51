import type { FastifyReply } from 'fastify';
import { checkMayAdminister, checkMayEdit } from '../access/access.js';
import type { Broker } from '../broker/api/broker.js';
import type { WriteEffects } from '../broker/api/effects.js';
import type { Commit } from '../broker/commit/commit.js';
import type { Draft, UpdateFn } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import { MAX_DURATION_MS, parseDuration } from '../common/duration.js';
import { confirmationTime, setDeadline } from '../revisions/unconfirmed.js';
import type { DataObject } from '../yang/data/data.js';
import { checkedMove, WHERE } from '../yang/data/order.js';
import { type DataPath, parentAt } from '../yang/data/path.js';
import { valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { isParent } from '../yang/schema.js';
import type { EntityTags } from './entity-tags.js';
import type { Exchange } from './exchange.js';
import { checkWritable, deletionAt, editOf, editsAt, readItems } from './items.js';
import { MOUNT } from './mounts.js';
import type { PatchLines } from './patch-lines.js';
import { choice, isDryRun, parameters } from './query.js';
import { YangPatch } from './yang-patch.js';

/** A mounted subsystem has no switches, so accepting a write confirms it. */
const NO_EFFECTS: WriteEffects = {
  confirm: async () => undefined,
  connectionFlush(): never {
    throw new DataError('operation-not-supported', 'a mounted subsystem has no connections');
  },
  stagedOn: () => [],
  plan: async () => ({}),
  report: async () => ({}),
  resolveLines: ({ path }) => Promise.reject(new DataError('operation-not-supported', 'lines are for switches', path)),
};

const MAX_MESSAGE = 1000;

const applying =
  (edits: readonly Edit[]): UpdateFn =>
  (draft) =>
    draft.apply(edits);

function revisionIn(text: string | undefined): number | undefined {
  if (text === undefined || /^\d{1,15}$/.test(text)) return text === undefined ? undefined : Number(text);
  throw new DataError('invalid-value', 'query parameter "base-revision" takes the number of a revision');
}

/** Returns the moves for `insert` and `point` (RFC 8040 4.8.5). Several entries stay together, in the given order. */
function movesFor({ query, dialect, schema }: Exchange, paths: readonly DataPath[]): Edit[] {
  const where = choice('insert', query.get('insert') ?? undefined, ...WHERE);
  const text = query.get('point');
  if (where === undefined && text === null) return [];
  const point = text === null ? undefined : dialect.parsePath(schema, text.split(MOUNT).at(-1) as string);
  return paths.map((path, index) =>
    index === 0 ? checkedMove(path, where ?? 'last', point) : checkedMove(path, 'after', paths[index - 1]),
  );
}

/** Handles PUT, POST, PATCH and DELETE. */
export class DataWriter {
  constructor(
    private readonly broker: Broker,
    private readonly tags: EntityTags,
    private readonly effects: WriteEffects,
  ) {}

  async put(exchange: Exchange): Promise<FastifyReply> {
    const path = checkWritable(exchange.path());
    const edits = await editsAt(exchange.schema, 'replace', path, (parent, at) => exchange.body(parent, at));
    return this.commit(exchange, path, applying([...edits, ...movesFor(exchange, [path])]), ({ before }) =>
      exchange.reply.code(valueAt(before, path) === undefined ? 201 : exchange.dialect.statusOf.replaced).send(),
    );
  }

  async post(exchange: Exchange): Promise<FastifyReply> {
    const { schema, dialect, reply } = exchange;
    // The route may have admitted a read-only user, in case the POST was an action.
    checkMayEdit(exchange.user, isDryRun(exchange.query));
    const path = checkWritable(exchange.path());
    const target = path.at(-1)?.node;
    if (target && !isParent(target))
      throw new DataError('invalid-value', `"${target.name}" can have no children; use PUT`, path);
    const items = await readItems((parent, at) => exchange.body(parent, at), parentAt(schema, path), path);
    const edits = items.map(({ step, value }) => editOf('create', [...path, step], value));
    const location = exchange.root + dialect.formatPath([...path, items[0].step]);
    const moves = movesFor(
      exchange,
      edits.map((edit) => edit.path),
    );
    return this.commit(exchange, path, applying([...edits, ...moves]), () =>
      reply.header('location', location).code(dialect.statusOf.posted).send(),
    );
  }

  async delete(exchange: Exchange): Promise<FastifyReply> {
    const edit = deletionAt('delete', checkWritable(exchange.path()));
    return this.commit(exchange, edit.path, applying([edit]), () =>
      exchange.reply.code(exchange.dialect.statusOf.deleted).send(),
    );
  }

  async patch(exchange: Exchange): Promise<FastifyReply> {
    const path = checkWritable(exchange.path());
    if (/yang.patch/i.test(exchange.headers['content-type'] ?? '')) return this.yangPatch(exchange, path);
    const edits = await editsAt(exchange.schema, 'merge', path, (parent, at) => exchange.body(parent, at));
    const plan = (draft: Draft): void => {
      if (draft.get(path) === undefined) throw new DataError('data-missing', 'PATCH does not create its target', path);
      draft.apply(edits);
    };
    return this.commit(exchange, path, plan, () => exchange.reply.code(exchange.dialect.statusOf.merged).send());
  }

  private async yangPatch(exchange: Exchange, path: DataPath): Promise<FastifyReply> {
    const patch = await YangPatch.read(exchange, path, this.effectsFor(exchange));
    try {
      await patch.readEdits();
      return await this.commit(exchange, path, patch.plan, () => patch.answer(), patch.lines);
    } catch (error) {
      if (error instanceof DataError) return patch.answer(error);
      throw error;
    }
  }

  private effectsFor({ broker }: Exchange): WriteEffects {
    return broker.core === this.broker.core ? this.effects : NO_EFFECTS;
  }

  private async commit(
    exchange: Exchange,
    target: DataPath,
    plan: UpdateFn,
    answer: (commit: Commit) => FastifyReply,
    lines?: PatchLines,
  ): Promise<FastifyReply> {
    const { config, schema, scope } = exchange.broker;
    const effects = this.effectsFor(exchange);
    const send = (data: DataObject): FastifyReply => exchange.send(schema.root, lines?.describe(data) ?? data);
    const placing = ['PUT', 'POST'].includes(exchange.reply.request.method) ? (['insert', 'point'] as const) : [];
    const given = parameters(
      exchange.query,
      'wait',
      'timeout',
      'dry-run',
      'report',
      'message',
      'confirm-within',
      'flush-connections',
      'owner',
      'take-over',
      'base-revision',
      'now',
      'transient',
      ...placing,
    );
    const { message, 'confirm-within': within } = given;
    const withinMs = within === undefined ? undefined : confirmationTime(within);
    if (message && message.length > MAX_MESSAGE)
      throw new DataError('invalid-value', `a message takes up to ${MAX_MESSAGE} characters`);
    const baseRevision = revisionIn(given['base-revision']);
    if (effects === NO_EFFECTS && exchange.ownerTerms)
      throw new DataError(
        exchange.user.owners ? 'access-denied' : 'operation-not-supported',
        'a mounted subsystem has no owners',
      );
    if (effects === NO_EFFECTS && (withinMs || baseRevision !== undefined))
      throw new DataError('operation-not-supported', 'a mounted subsystem has no revisions');
    const reports = choice('report', given.report, 'true', 'false') === 'true';
    const wait = choice('wait', given.wait, 'installed');
    const timeoutMs = given.timeout === undefined ? undefined : parseDuration(given.timeout);
    if (given.timeout !== undefined && (timeoutMs === undefined || !wait)) {
      throw new DataError(
        'invalid-value',
        `query parameter "timeout" needs wait=installed, and takes a time such as 500ms or 30s, up to ${MAX_DURATION_MS / 3_600_000}h`,
      );
    }
    const { 'flush-connections': connections } = given;
    if (connections !== undefined && !wait)
      throw new DataError('invalid-value', 'query parameter "flush-connections" needs wait=installed');
    // Tracked connections have no owner.
    if (connections !== undefined && exchange.user.owners) checkMayAdminister(exchange.user);
    const flush = connections === undefined ? undefined : effects.connectionFlush(connections);
    const guarded: UpdateFn = (draft) => {
      this.tags.checkPreconditions(exchange.headers, draft.root, target);
      if (withinMs) setDeadline(draft, scope.env.clock.now(), { withinMs, author: scope.name });
      plan(draft);
    };
    const note = { ...exchange.ownerNote, ...exchange.deliveryNote, baseRevision };
    if (choice('dry-run', given['dry-run'], 'true', 'false') === 'true')
      return send(await effects.plan(await config.revise(guarded, note, undefined, 'dry-run')));
    const commit = await config.revise(guarded, { ...note, message, isUnconfirmed: withinMs !== undefined });
    if (effects.stagedOn(commit).length > 0) exchange.reply.header('flowkeeper-delivery', 'staged');
    if (wait) await effects.confirm(commit, timeoutMs);
    await flush?.(commit, lines?.nodeIds ?? []);
    const tag = this.tags.of(commit.after, target, exchange.media.format);
    if (tag) exchange.reply.header('etag', tag);
    return reports ? send(await effects.report(commit, wait !== undefined)) : answer(commit);
  }
}
