// Turns a user's files into a patch of config.

import { Option } from 'commander';
import { applyEdits } from '../../broker/commit/edit.js';
import { groupBy } from '../../common/collections.js';
import { runNow } from '../../common/pausable.js';
import { listSome } from '../../common/text.js';
import { NETWORK, type Network, type NetworkConfig, switchLabel } from '../../fleet/network.js';
import { switchesIn } from '../../forwarding/lines/directives.js';
import type { RuleKind } from '../../forwarding/rules/rule.js';
import { itemsIn, listIn, type MemberName, objectIn } from '../../model/data.js';
import { NODES, nodeIdIn } from '../../model/node-id.js';
import { counted } from '../../model/summaries.js';
import type { DataObject } from '../../yang/data/data.js';
import { DataError } from '../../yang/errors.js';
import { publicSchema, type Schema } from '../../yang/schema.js';
import { CommandError, Exit } from '../support/exit.js';
import { parseSwitches } from '../support/input.js';
import { switchNamedIn } from '../support/network.js';
import type { NetworkChanges } from '../support/network-changes.js';
import type { Patch } from '../support/patch.js';
import { declaredNetwork } from './declared-network.js';
import { type Diagnostic, describePosition, FilesRefused, type SourceFile, withoutRepeats } from './diagnostics.js';
import { editsBelow } from './edits.js';
import { sectionForSwitch, type TableNamesOf } from './forms/for-switch.js';
import { foreignDocument } from './forms/foreign.js';
import { plainSource } from './forms/plain.js';
import type { NamedSwitches } from './named-switches.js';
import { EntryPositions } from './positions.js';
import { type FileKind, kindOf, readSources } from './sources.js';
import {
  emptyDirectiveWarnings,
  hasRules,
  type JoinedLines,
  type Section,
  SwitchLines,
  sectionsIn,
  sharedLinesOf,
  switchesNamedIn,
} from './switch-lines.js';
import type { FileTree } from './trees.js';

export interface DocumentOptions {
  /** Node ids or names. */
  readonly node?: readonly string[];
  readonly prune?: boolean;
  /** The switches for content that names none, if `node` is absent. */
  readonly defaultNodes?: readonly string[];
  /** With `--bridge`, `node` holds the bridge's id, which the files may also name. */
  readonly bridge?: string;
  /** Absent without a controller. */
  readonly tableNamesOf?: TableNamesOf;
  /** The files, if they have been read already. */
  readonly sources?: readonly SourceFile[];
}

export const FILE_KINDS = 'files or folders with ovs-ofctl lines, JSON, XML or YAML; - is standard input';

/** `readDocuments` resolves these names instead of `remoteAction`, because the files themselves may declare them. */
export function nodeOption(): Option {
  return new Option('--node <SWITCH>', 'the switch that the files are for; may be repeated').argParser(
    (text, earlier?: readonly string[]) => parseSwitches(text, earlier),
  );
}

export interface Document extends Patch {
  readonly sources: readonly SourceFile[];
  /** The schema that the trees were read with. Absent if all the files hold lines. */
  readonly schema: Schema | undefined;
  /** The content of the JSON, XML and YAML files. `edits` covers only this content. */
  readonly trees: DataObject;
  readonly switches: readonly { readonly lines: SwitchLines; readonly prunes: boolean }[];
  readonly shared?: { readonly lines: JoinedLines; readonly prunes: boolean };
  /** The network after the files are applied. `networkChanges` is its difference from config. */
  readonly network: Network;
  readonly networkChanges: NetworkChanges | undefined;
  readonly nodeIds: readonly string[];
  readonly named: NamedSwitches;
  readonly positions: EntryPositions;
  /**
   * Problems in the form of the files; lines and entries are not compiled yet. If there is an error, `edits` is empty.
   */
  readonly diagnostics: readonly Diagnostic[];
}

/** The number of entries in one switch's lines, which is known only once they are compiled. */
export type LineCounts = Readonly<Record<RuleKind, number>>;

export const hasError = (diagnostics: readonly Diagnostic[]): boolean =>
  diagnostics.some(({ severity }) => severity === 'error');

export function supersededWarning(
  lines: JoinedLines,
  { line = 1, by = 1 }: { line?: number; by?: number },
): Diagnostic {
  const message = `this entry has no effect: ${describePosition(lines.locate(by))} takes its place`;
  return { severity: 'warning', message, at: lines.locate(line) };
}

const needsNode = ({ name }: SourceFile): CommandError =>
  new CommandError(`${name} does not name its switch; give --node`, Exit.USAGE);

/** Summarises a document, for example `2 flows and 1 group for 1 switch`. */
export function contentsOf({ trees, edits, nodeIds }: Document, counts: readonly LineCounts[]): string {
  const nodes = itemsIn(objectIn(trees, NODES), 'node');
  const within = (parents: readonly DataObject[], kind: RuleKind & MemberName): string[] => {
    const inTrees = parents.reduce((sum, parent) => sum + (listIn(parent, kind)?.size ?? 0), 0);
    const count = counts.reduce((sum, each) => sum + each[kind], inTrees);
    return count > 0 ? [counted(count, kind.replace('-', ' '))] : [];
  };
  const tables = nodes.flatMap((node) => itemsIn(node, 'table'));
  const rules = [
    ...within(tables, 'flow'),
    ...(['group', 'meter', 'tunnel-option'] as const).flatMap((kind) => within(nodes, kind)),
  ];
  const others = edits.filter(({ path }) => ![NODES, NETWORK].includes(path[0]?.node.member ?? '')).length;
  const sizeOf = (list: 'switch' | 'link'): number => listIn(objectIn(trees, NETWORK), list)?.size ?? 0;
  const parts = [
    ...(trees[NETWORK]
      ? [`a network of ${counted(sizeOf('switch'), 'switch', 'switches')} and ${counted(sizeOf('link'), 'link')}`]
      : []),
    ...(nodeIds.length > 0
      ? [`${rules.join(', ') || 'no rules'} for ${counted(nodeIds.length, 'switch', 'switches')}`]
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

/** If two files have the same entry, the later one replaces it whole. */
function combined(schema: Schema, earlier: DataObject, root: DataObject): DataObject {
  if (Object.keys(earlier).length === 0) return root;
  return runNow(applyEdits(schema, earlier, editsBelow(schema.root, [], root, false)));
}

/**
 * Splits a file into sections by switch. `--node` overrides a file's only switch, so that its lines can go to other
 * switches. In a file with labels, `--node` selects among the switches.
 */
function sectionsOf(
  file: SourceFile,
  { node: given = [], defaultNodes = [] }: DocumentOptions,
  network: Network,
  diagnostics: Diagnostic[],
): Section[] {
  const sections = sectionsIn(file, diagnostics, network);
  if (given.length === 0)
    return sections.flatMap((section) => {
      if (section.nodeId !== undefined) return section;
      if (defaultNodes.length === 0) throw needsNode(file);
      return defaultNodes.map((nodeId) => ({ ...section, nodeId }));
    });
  if (sections.some(hasLabel))
    return sections.flatMap((section) =>
      given.flatMap((nodeId) => ((section.nodeId ?? nodeId) === nodeId ? { ...section, nodeId } : [])),
    );
  if (new Set(sections.flatMap((section) => section.nodeId ?? [])).size > 1)
    throw new CommandError(`${file.name} names several switches, so --node cannot be used with it`, Exit.USAGE);
  // A file without rules still applies to the switches of --node.
  if (sections.length === 0) return emptySections(file, given);
  return given.flatMap((nodeId) => sections.map((section) => ({ ...section, nodeId })));
}

/** Without this check, a folder with one file per switch would all be applied to one bridge. */
function checkOneSwitch(files: readonly SourceFile[]): void {
  const named = [...new Set(files.flatMap(({ text }) => switchesIn(text)))];
  if (named.length > 1)
    throw new CommandError(`the files are for ${listSome(named)}, and --bridge is one switch`, Exit.USAGE);
}

const hasLabel = ({ selector }: Section): boolean => selector?.by === 'label';
const needsNetwork = ({ selector }: Section): boolean =>
  selector !== undefined && (selector.by === 'label' || !nodeIdIn(selector.word));

const emptySections = (file: SourceFile, nodeIds: readonly string[]): Section[] =>
  nodeIds.map((nodeId) => ({ nodeId, file, offset: 0, text: '' }));

/** Content that names no switch is read once for each of the node ids. */
async function treesOf(
  schema: Schema,
  file: SourceFile,
  kind: FileKind,
  [first, ...others]: readonly string[],
  diagnostics: Diagnostic[],
): Promise<FileTree[]> {
  const { readTrees } = await import('./trees.js');
  const before = diagnostics.length;
  const trees = await readTrees(schema, file, kind, first, diagnostics);
  const foreign = hasError(diagnostics.slice(before)) && foreignDocument(file);
  if (foreign) throw new FilesRefused([foreign], 'error');
  if (!trees.some(({ isLoose }) => isLoose)) return trees;
  if (first === undefined) throw needsNode(file);
  for (const nodeId of others) trees.push(...(await readTrees(schema, file, kind, nodeId, [])));
  return trees;
}

/**
 * Resolves `--node` to node ids. Reading the files needs those ids, so files that may declare one of the names are read
 * twice.
 */
async function givenSwitches(
  schemaOf: () => Promise<Schema>,
  treeFiles: readonly SourceFile[],
  { node: words = [], prune = false }: DocumentOptions,
  stored: NetworkConfig,
): Promise<readonly string[]> {
  if (words.every((word) => nodeIdIn(word))) return words;
  const [trees, diagnostics]: [FileTree[], Diagnostic[]] = [[], []];
  for (const file of treeFiles.filter(({ text }) => text.includes('network'))) {
    const { readTrees } = await import('./trees.js');
    trees.push(...(await readTrees(publicSchema(await schemaOf()), file, kindOf(file.text), undefined, diagnostics)));
  }
  const { network, errors } = declaredNetwork(stored, trees, prune);
  if (hasError([...diagnostics, ...errors])) throw new FilesRefused([...diagnostics, ...errors], 'error');
  return [...new Set(words.map((word) => switchNamedIn(network, word)))];
}

/**
 * Reads files into one document. `schemaOf` is called only for JSON, XML and YAML, since lines need no schema.
 * `storedNetwork` returns the network in config.
 */
export async function readDocuments(
  schemaOf: () => Promise<Schema>,
  names: readonly string[],
  options: DocumentOptions,
  storedNetwork: () => Promise<NetworkConfig> = async () => ({}),
): Promise<Document> {
  const { prune = false, tableNamesOf = async () => 'only the switch knows its names' } = options;
  const diagnostics: Diagnostic[] = [];
  const sources = options.sources ?? (await readSources(names));
  const files = sources.map((file) => plainSource(file, options, diagnostics));
  if (hasError(diagnostics)) throw new FilesRefused(diagnostics, 'error');
  const stored = await storedNetwork();
  const byKind = groupBy(files, ({ text }) => kindOf(text) === 'lines');
  const [lineFiles = [], treeFiles = []] = [byKind.get(true), byKind.get(false)];
  const given = await givenSwitches(schemaOf, treeFiles, options, stored);
  const defaultNodes = await givenSwitches(schemaOf, treeFiles, { prune, node: options.defaultNodes }, stored);
  const looseNodes = given.length > 0 ? given : defaultNodes;
  const schema = treeFiles.length > 0 ? publicSchema(await schemaOf()) : undefined;
  const fileTrees: FileTree[] = [];
  let trees: DataObject = {};
  if (schema)
    for (const file of treeFiles)
      for (const tree of await treesOf(schema, file, kindOf(file.text), looseNodes, diagnostics)) {
        fileTrees.push(tree);
        trees = explaining(file.name, () => combined(schema, trees, tree.root));
      }
  // Stop here: an unreadable network entry would make every use of its name a further error.
  const networkFiles = new Set(fileTrees.flatMap(({ root, file }) => (root[NETWORK] ? file : [])));
  if (hasError(diagnostics.filter(({ at }) => at && networkFiles.has(at.file))))
    throw new FilesRefused(diagnostics, 'error');
  const { network, changes: networkChanges, errors } = declaredNetwork(stored, fileTrees, prune);
  for (const error of errors) diagnostics.push(error);
  if (options.bridge) checkOneSwitch(lineFiles);
  const written = lineFiles.flatMap((file) => sectionsOf(file, { node: given, defaultNodes }, network, diagnostics));
  const sections: Section[] = [];
  for (const section of written) sections.push(await sectionForSwitch(section, tableNamesOf, diagnostics));
  const positions = new EntryPositions({
    schema,
    trees: fileTrees,
    network,
    isShared: given.length > 1 || sections.some(hasLabel),
  });
  const hasLoose = fileTrees.some(({ isLoose }) => isLoose);
  const passedOver = given.find((id) => !sections.some(({ nodeId }) => nodeId === id));
  // Without this check, a prune would empty a switch that merely lacks the label.
  if (passedOver && lineFiles.length > 0 && !hasLoose && !hasError(diagnostics))
    throw new CommandError(
      `no directive in ${names.join(', ')} selects ${switchLabel(network, passedOver)}`,
      Exit.USAGE,
    );
  for (const warning of positions.replaced()) diagnostics.push(warning);
  const isEmpty = Object.keys(trees).length === 0;
  // With --prune, an empty file of any kind empties the switches of --node.
  if (prune && isEmpty && files[0]) sections.push(...emptySections(files[0], given));
  const inTrees = new Set(itemsIn(objectIn(trees, NODES), 'node').map(({ id }) => String(id)));
  const switches = [...groupBy(sections, (section) => section.nodeId)].flatMap(([id = '', own]) =>
    // A switch that also has trees is pruned by their edit.
    prune || own.some(hasRules) ? { lines: new SwitchLines(id, own), prunes: prune && !inTrees.has(id) } : [],
  );
  const nodeIds = [...new Set([...inTrees, ...switches.map(({ lines }) => lines.nodeId)])].sort();
  const emptied = switches.filter(({ lines, prunes }) => prunes && !hasRules(lines)).map(({ lines }) => lines.nodeId);
  const remarks = withoutRepeats([...diagnostics, ...emptyDirectiveWarnings(sections, new Set(emptied), network)]);
  const named = given.length > 0 ? new Map(given.map((id) => [id, undefined])) : switchesNamedIn(sections);
  const isShared =
    looseNodes.length === 0 && sections.some(needsNetwork) && written.every((each, index) => each === sections[index]);
  const shared = isShared ? { lines: sharedLinesOf(sections), prunes: prune } : undefined;
  const document = {
    sources,
    schema,
    trees,
    switches,
    shared,
    network,
    networkChanges,
    nodeIds,
    named,
    positions,
    diagnostics: remarks,
    edits: [],
  };
  if (hasError(diagnostics)) return document;
  if (isEmpty && switches.length === 0) {
    const hint = given.length === 0 ? '' : '; with --prune it would empty the switch';
    throw new CommandError(`${names.join(', ')}: the input holds no config${hint}`);
  }
  if (given.length > 0 && sections.length === 0 && !hasLoose && !options.bridge)
    throw new CommandError(`${names.join(', ')} has nothing that --node applies to`, Exit.USAGE);
  // The network goes first, so that the other edits find a replaced switch's config under its new id.
  const inOrder = { [NETWORK]: trees[NETWORK], ...trees };
  return schema
    ? { ...document, edits: explaining(names.join(', '), () => [...editsBelow(schema.root, [], inOrder, prune)]) }
    : document;
}
