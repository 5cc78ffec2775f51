// The operations on datastores: RFC 6241 sections 7 and 8.

import { checkMayAdminister } from '../access/access.js';
import type { UpdateFn } from '../broker/commit/draft.js';
import { LockDeniedError } from '../broker/lock-denied.js';
import { validateConfig } from '../yang/constraints/validate.js';
import { combineAt } from '../yang/data/combine.js';
import type { DataObject } from '../yang/data/data.js';
import { inOrderOf } from '../yang/data/order.js';
import type { DataPath, PathStep } from '../yang/data/path.js';
import { bareNode, mergeObjects, valueAt, withValueAt } from '../yang/data/tree.js';
import { enclosed } from '../yang/encoding/output.js';
import { writeXml } from '../yang/encoding/xml-writer.js';
import { runBounded } from '../yang/heap.js';
import { datastoreNode } from '../yang/schema.js';
import { cancelCommit, checkNoRivalCommit, commit, commitCandidate } from './commit.js';
import type { ClientSession, NetconfOperation } from './context.js';
import { planOf, readEdits } from './edits.js';
import type { Element } from './elements.js';
import { ProtocolError } from './errors.js';
import { filterElements, reachOf, select, termsOf } from './filter.js';

function datastoreIn<const Name extends string>(request: Element, parameter: string, ...names: Name[]): Name {
  const [{ name = '' } = {}, other] = request.required(parameter).children;
  if (!other && names.includes(name as Name)) return name as Name;
  throw new ProtocolError('invalid-value', `the ${parameter} of ${request.name} must be ${names.join(' or ')}`);
}

async function rootOf(
  name: 'running' | 'candidate' | 'actions',
  { backend, broker }: ClientSession,
): Promise<DataObject> {
  const { core, services } = backend;
  if (name === 'actions') return services.remoteOf(broker.scope.caller).actions();
  await broker.config.sync();
  return name === 'running' ? broker.config.root : (services.proposalFor(broker.scope.caller) ?? core.candidate.root);
}

/** `gather` returns a root that holds at least the data at a path. */
async function answerWith(
  request: Element,
  { schema }: ClientSession,
  config: DataObject,
  gather: (path: DataPath) => Promise<DataObject>,
): Promise<Iterable<string>> {
  const filter = request.child('filter');
  let data = filter ? {} : await gather([]);
  for (const term of filter ? termsOf(schema, schema.root, await filterElements(filter)) : [])
    data = mergeObjects(schema.root, data, await runBounded(select(schema.root, await gather(reachOf(term)), [term])));
  if (filter) data = inOrderOf(schema.root, data, config);
  return enclosed('<data>', writeXml(schema, schema.root, data).chunks(), '</data>');
}

const get: NetconfOperation = async (request, session) => {
  const { broker, schema } = session;
  request.checkChildren(['filter']);
  const config = await rootOf('running', session);
  return answerWith(request, session, config, async (path) => {
    const state = await broker.operational.readOnly().rootFor(path);
    const node = path.at(-1)?.node ?? datastoreNode(schema);
    const value = await runBounded(combineAt(node, path, config, valueAt(state, path)));
    // If the path has no data, the list entries above it may still be selected by their keys.
    const exists = (_: unknown, depth: number): boolean =>
      [config, state].some((root) => valueAt(root, path.slice(0, depth + 1)));
    const way = path.slice(0, path.findLastIndex(exists) + 1);
    return value === undefined
      ? withValueAt(schema.root, {}, way, way.length > 0 ? bareNode(way.at(-1) as PathStep) : {})
      : withValueAt(schema.root, {}, path, value);
  });
};

const getConfig: NetconfOperation = async (request, session) => {
  request.checkChildren(['source', 'filter']);
  const root = await rootOf(datastoreIn(request, 'source', 'running', 'candidate', 'actions'), session);
  return answerWith(request, session, root, async () => root);
};

async function write(
  target: 'running' | 'candidate',
  plan: UpdateFn,
  { backend, broker }: ClientSession,
): Promise<void> {
  await (target === 'running' ? broker.config.update(plan) : backend.core.candidate.edit(broker.scope, plan));
}

const editConfig: NetconfOperation = async (request, session) => {
  const { backend, broker, schema } = session;
  request.checkChildren(['target', 'default-operation', 'test-option', 'error-option', 'config']);
  const target = datastoreIn(request, 'target', 'running', 'candidate', 'actions');
  // Another user could commit the shared candidate, and with it this user's edits, under wider rights.
  if (target !== 'running') checkMayAdminister(session.user);
  const byDefault = request.choice('default-operation', 'merge', 'replace', 'none');
  const isTest = request.choice('test-option', 'test-then-set', 'set', 'test-only') === 'test-only';
  if (request.choice('error-option', 'stop-on-error', 'rollback-on-error', 'continue-on-error') === 'continue-on-error')
    throw new ProtocolError(
      'operation-not-supported',
      'an edit is taken whole or not at all, so it cannot continue on an error',
    );
  const given = await runBounded(
    readEdits(schema, request.required('config'), byDefault, target === 'actions', backend.maxEntries),
  );
  if (target === 'actions') {
    if (isTest || byDefault === 'replace')
      throw new ProtocolError(
        'operation-not-supported',
        'the actions datastore can be neither tested nor replaced whole',
      );
    await backend.services.remoteOf(broker.scope.caller).edit(given.edits);
  } else if (!isTest) await write(target, planOf(given), session);
  else {
    const plans = [...(target === 'candidate' ? [backend.core.candidate.plan()] : []), planOf(given)];
    await broker.config.rehearse((draft) => {
      for (const plan of plans) plan(draft);
    });
  }
};

async function replacementBy(request: Element, { schema, backend }: ClientSession): Promise<UpdateFn> {
  return planOf(
    await runBounded(
      readEdits(schema, request.required('source').required('config'), 'replace', false, backend.maxEntries),
    ),
  );
}

const discardChanges: NetconfOperation = async (request, { backend, broker }) => {
  request.checkChildren([]);
  await backend.core.candidate.discard(broker.scope.caller);
};

const copyConfig: NetconfOperation = async (request, session) => {
  request.checkChildren(['target', 'source']);
  const target = datastoreIn(request, 'target', 'running', 'candidate');
  const source = datastoreIn(request, 'source', target === 'running' ? 'candidate' : 'running', 'config');
  if (source === 'config') await write(target, await replacementBy(request, session), session);
  else if (source === 'candidate') await commitCandidate(session);
  else await session.backend.core.candidate.discard(session.broker.scope.caller);
};

const deleteConfig: NetconfOperation = async () => {
  throw new ProtocolError(
    'operation-not-supported',
    'no datastore here can be deleted; discard-changes resets the candidate',
  );
};

const validate: NetconfOperation = async (request, session) => {
  const { backend, broker } = session;
  request.checkChildren(['source']);
  const source = datastoreIn(request, 'source', 'running', 'candidate', 'config');
  if (source === 'running') await runBounded(validateConfig(broker.schema, undefined, await rootOf(source, session)));
  else
    await broker.config.rehearse(
      source === 'config' ? await replacementBy(request, session) : backend.core.candidate.plan(),
    );
};

const lock: NetconfOperation = async (request, session) => {
  const { backend, broker, locks } = session;
  request.checkChildren(['target']);
  const target = datastoreIn(request, 'target', 'running', 'candidate');
  if (target === 'running') await checkNoRivalCommit(session);
  const held = locks.get(target);
  const locking = (target === 'running' ? backend.runningLock : backend.core.candidate).lock(broker.scope.caller);
  // Record it at once, so that it is released even if the session ends meanwhile.
  locks.set(target, held ?? locking);
  try {
    await locking;
  } catch (error) {
    if (!held) locks.delete(target);
    if (!(error instanceof LockDeniedError)) throw error;
    const holder = [...backend.sessions.values()].find((other) => other.broker.scope.caller === error.holder);
    throw new ProtocolError('lock-denied', error.message, { 'session-id': String(holder?.id ?? 0) });
  }
};

const unlock: NetconfOperation = async (request, { locks }) => {
  request.checkChildren(['target']);
  const target = datastoreIn(request, 'target', 'running', 'candidate');
  const held = locks.get(target);
  if (!held) throw new ProtocolError('operation-failed', `this session has no lock on ${target}`);
  locks.delete(target);
  await (await held)();
};

export const READING: Readonly<Record<string, NetconfOperation>> = { get, 'get-config': getConfig };

export const WRITING: Readonly<Record<string, NetconfOperation>> = {
  'edit-config': editConfig,
  'copy-config': copyConfig,
  'delete-config': deleteConfig,
  commit,
  'cancel-commit': cancelCommit,
  'discard-changes': discardChanges,
  validate,
  lock,
  unlock,
};
