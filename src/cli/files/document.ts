// From a user's files to edits of config.

import { Option } from 'commander';
import { applyEdit, type Edit } from '../../broker/commit/edit.js';
import { groupBy } from '../../common/collections.js';
import { runPaced } from '../../common/pausable.js';
import { nodeChanges } from '../../forwarding/state/changes.js';
import { NODES, nodePath } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { itemsIn, listIn, type MemberName, objectIn } from '../../model/data.js';
import { counted } from '../../model/summaries.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import { publicSchema, type Schema } from '../../yang/schema.js';
import type { PresentSwitch } from '../support/config.js';
import { CommandError, Exit } from '../support/exit.js';
import { parseSwitch } from '../support/input.js';
import { type Diagnostic, FilesRefused, type SourceFile } from './diagnostics.js';
import { editsBelow } from './edits.js';
import { desiredOf, entriesFor, withEntries } from './line-entries.js';
import { readLines, type Section } from './lines.js';
import { EntryPositions } from './positions.js';
import { kindOf, readSources } from './sources.js';
import { switchEdits } from './switch-edits.js';
import { readTrees } from './trees.js';

export interface DocumentOptions {
  readonly node?: string;
  readonly prune?: boolean;
  /** The switch of what names none, if `node` is absent. */
  readonly defaultNode?: string;
}

export const FILE_KINDS = 'files or folders of lines as ovs-ofctl takes them, JSON, XML or YAML; - is standard input';

export function nodeOption(): Option {
  return new Option(
    '--node <SWITCH>',
    'the switch of lines, and of flows, tables, groups and meters at the top of a file',
  ).argParser(parseSwitch);
}

export interface Document {
  readonly edits: readonly Edit[];
  /** Such as `2 flows and 1 group on 1 switch`. */
  readonly contents: string;
  readonly nodeIds: readonly string[];
  readonly positions: EntryPositions;
  /** Of the way in which it is written. Those of its entries come from whoever compiles them. */
  readonly warnings: readonly Diagnostic[];
  /** Compiles it, and names every entry that no switch could take. */
  findInvalid(): Promise<Diagnostic[]>;
}

const needsNode = ({ name }: SourceFile): CommandError =>
  new CommandError(`${name} does not name its switch; give --node`, Exit.USAGE);

function contentsOf(root: DataObject, edits: readonly Edit[]): string {
  const nodes = itemsIn(objectIn(root, NODES), 'node');
  const within = (parents: readonly DataObject[], member: MemberName): number =>
    parents.reduce((sum, parent) => sum + (listIn(parent, member)?.size ?? 0), 0);
  const counts = {
    flow: within(
      nodes.flatMap((node) => itemsIn(node, 'table')),
      'flow',
    ),
    group: within(nodes, 'group'),
    meter: within(nodes, 'meter'),
    'tunnel option': within(nodes, 'tunnel-option'),
  };
  const rules = Object.entries(counts).flatMap(([kind, count]) => (count > 0 ? counted(count, kind) : []));
  const others = edits.filter(({ path }) => path[0]?.node.member !== NODES).length;
  const parts = [
    ...(nodes.length > 0
      ? [`${rules.join(', ') || 'no rules'} for ${counted(nodes.length, 'switch', 'switches')}`]
      : []),
    ...(others > 0 ? [counted(others, 'other item')] : []),
  ];
  return parts.join(', and ') || 'nothing';
}

export function inFile(file: string, error: unknown): unknown {
  if (!(error instanceof DataError)) return error;
  return new CommandError(`${file}: ${error.message}${error.path?.length ? ` (at ${error.location})` : ''}`);
}

function explaining<T>(file: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw inFile(file, error);
  }
}

/** An entry that two files have is the later one's, and no mixture of the two. */
function combined(schema: Schema, earlier: DataObject, root: DataObject): DataObject {
  if (Object.keys(earlier).length === 0) return root;
  return [...editsBelow(schema.root, [], root, false)].reduce((sum, edit) => applyEdit(schema, sum, edit), earlier);
}

/** `--node` goes before the one switch that a file names, so that its lines can be given to another. */
function sectionsOf(
  file: SourceFile,
  { node: nodeId, defaultNode }: DocumentOptions,
  diagnostics: Diagnostic[],
): Section[] {
  const sections = readLines(file, diagnostics);
  const named = new Set(sections.flatMap((section) => section.nodeId ?? []));
  if (nodeId !== undefined && named.size > 1)
    throw new CommandError(`${file.name} names several switches, so --node does not go with it`, Exit.USAGE);
  return sections.flatMap((section) => {
    if ((nodeId ?? section.nodeId) !== undefined) return { ...section, nodeId: nodeId ?? section.nodeId };
    if (section.lines.length === 0) return [];
    if (defaultNode === undefined) throw needsNode(file);
    return { ...section, nodeId: defaultNode };
  });
}

/** Throws with every error at once. `presentOf` is asked only for switches that have lines, or errors. */
export async function readDocuments(
  whole: Schema,
  names: readonly string[],
  options: DocumentOptions,
  presentOf: (nodeId: string) => Promise<PresentSwitch>,
): Promise<Document> {
  const { node: nodeId, prune = false, defaultNode } = options;
  const schema = publicSchema(whole);
  const diagnostics: Diagnostic[] = [];
  const positions = new EntryPositions(schema);
  const sections: Section[] = [];
  let root: DataObject = {};
  for (const file of await readSources(names)) {
    const kind = kindOf(file.text);
    if (kind === 'lines') sections.push(...sectionsOf(file, options, diagnostics));
    for (const tree of kind === 'lines'
      ? []
      : await readTrees(schema, file, kind, nodeId ?? defaultNode, diagnostics)) {
      if (tree.isLoose && (nodeId ?? defaultNode) === undefined) throw needsNode(file);
      positions.trees.push(tree);
      root = explaining(file.name, () => combined(schema, root, tree.root));
    }
  }
  const trees = root;
  const presents = new Map<Data | undefined, PresentSwitch>();
  for (const warning of positions.replaced()) diagnostics.push(warning);
  // A file that says nothing, of whatever kind, leaves the switch of --node nothing.
  if (nodeId !== undefined && prune && Object.keys(root).length === 0) sections.push({ nodeId, lines: [] });
  for (const [id = '', own] of groupBy(sections, (section) => section.nodeId)) {
    const [node, present, lines] = [nodePath(schema, id), await presentOf(id), own.flatMap((section) => section.lines)];
    if (lines.length === 0 && !prune) continue;
    const stored = present.node && applyEdit(schema, {}, { operation: 'replace', path: node, value: present.node });
    const withTrees = valueAt(
      explaining(names.join(', '), () => combined(schema, stored ?? {}, trees)),
      node,
    ) as DataObject | undefined;
    const entries = await runPaced(
      entriesFor(
        schema,
        lines,
        { ...present, node: withTrees, isSettled: present.isSettled && !valueAt(trees, node) },
        prune,
        diagnostics,
      ),
    );
    root = withEntries(
      schema,
      applyEdit(schema, root, { operation: 'merge', path: node, value: { id } }),
      node,
      entries,
    );
    positions.lines.set(id, entries);
    presents.set(id, present);
  }

  async function findInvalid(): Promise<Diagnostic[]> {
    const errors: Diagnostic[][] = [];
    for (const { nodeId: id, after } of nodeChanges({}, trees)) {
      const { entries } = desiredOf({ ...(await presentOf(id)), node: after });
      errors.push(
        [...entries.values()].flatMap((entry) =>
          entry.problem?.kind === 'invalid' ? positions.errorOf(id, entry) : [],
        ),
      );
    }
    return errors.flat();
  }

  if (diagnostics.some(({ severity }) => severity === 'error'))
    throw new FilesRefused([...diagnostics, ...(await findInvalid())], 'error');
  if (Object.keys(root).length === 0) {
    const hint = nodeId === undefined ? '' : '; with --prune it would empty the switch';
    throw new CommandError(`${names.join(', ')}: it holds no config${hint}`);
  }
  if (nodeId !== undefined && sections.length === 0 && !positions.trees.some(({ isLoose }) => isLoose))
    throw new CommandError(`${names.join(', ')} has nothing that --node applies to`, Exit.USAGE);
  const shortcut = (path: DataPath, node: ModelData): Edit[] | undefined => {
    const present = path.length === 2 && path[0]?.node.member === NODES ? presents.get(node.id) : undefined;
    return present && switchEdits(path, node, present, prune);
  };
  const edits = explaining(names.join(', '), () => [...editsBelow(schema.root, [], root, prune, shortcut)]);
  const nodeIds = itemsIn(objectIn(root, NODES), 'node').map(({ id }) => String(id));
  return { edits, contents: contentsOf(root, edits), nodeIds, positions, warnings: diagnostics, findInvalid };
}
