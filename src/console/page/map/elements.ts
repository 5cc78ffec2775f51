// Builds the nodes and edges for Cytoscape.js. `style.ts` defines how their classes look.

import { groupBy } from '../../../common/collections.js';
import { rateText } from '../../../model/rates.js';
import type { LinkOutput } from '../../../model/restconf.js';
import { counted } from '../../../model/summaries.js';
import type { Point } from '../point.js';
import { groupId, type MapSwitch, type SwitchGroup } from './groups.js';
import { FOLDED_BOX, type MapExtent } from './layout.js';
import { isFaulty, linkRate, NEARLY_FULL, shareOf, weightOf } from './load.js';
import type { MapPath } from './path.js';

export interface MapElement {
  /** `id`, `parent`, `source` and `target` have the library's meaning. `tip` is the tooltip. */
  readonly data: Readonly<Record<string, string | number | undefined>> & { readonly id: string };
  readonly classes: string;
}

export interface MapScene {
  readonly groups: readonly SwitchGroup[];
  /** Each link joins two switches of the groups. */
  readonly links: readonly LinkOutput[];
  readonly path?: MapPath;
  /** The switch whose links are highlighted. */
  readonly chosen?: string;
  /** The switches that a search has found. */
  readonly found?: ReadonlySet<string>;
}

/** Up to this many boxes, each switch shows its phase in words, and each link its ports and load. */
const MAX_DETAILED = 16;
const MAX_NAME = 26;
const MANY_LINKS = 60;
const MANY_PORTS = 8;

const classesOf = (...names: unknown[]): string => names.filter((name) => typeof name === 'string' && name).join(' ');
const shortened = (name: string): string => (name.length > MAX_NAME ? `${name.slice(0, 12)}…${name.slice(-13)}` : name);

export const isDetailed = (groups: readonly SwitchGroup[]): boolean =>
  groups.reduce((sum, { members, isFolded }) => sum + (isFolded ? 1 : members.length), 0) <= MAX_DETAILED;

/**
 * Whether many links fan out from single switches, such as spines. They are then drawn faintly, so that names stay
 * readable.
 */
export function isCrowded(links: readonly LinkOutput[]): boolean {
  const bySwitch = groupBy(
    links.flatMap(({ from, to }) => [from, to]),
    (end) => end?.node,
  );
  return links.length > MANY_LINKS && [...bySwitch.values()].some(({ length }) => length > MANY_PORTS);
}

/** All switches have the same size, which the longest name determines. */
export function switchBox(groups: readonly SwitchGroup[]): MapExtent {
  const longest = Math.max(0, ...groups.flatMap(({ members }) => members.map(({ name }) => shortened(name).length)));
  return isDetailed(groups)
    ? { width: Math.max(100, 9 * longest + 20), height: 44 }
    : { width: 8.4 * longest + 14, height: 26 };
}

function nodesOf({ groups, path, chosen, found }: MapScene, places: ReadonlyMap<string, Point>): MapElement[] {
  const top = Math.min(...Array.from(places.values(), ({ y }) => y));
  // A lower group has its name below, because above it the name would overlap the port numbers.
  const isLower = ({ members }: SwitchGroup): boolean => members.every(({ id }) => places.get(id)?.y !== top);
  const [box, hasDetails] = [switchBox(groups), isDetailed(groups)];
  const switchNode = ({ id, name, phase, trouble }: MapSwitch, parent: string | undefined): MapElement => {
    const hop = path?.hops.get(id);
    const note = hop ? `hop ${hop}` : phase;
    const isFaded = (path && !hop) || (found && !found.has(id) && !hop);
    return {
      data: {
        id,
        parent,
        ...box,
        label: hasDetails ? `${shortened(name)}\n${note}` : shortened(name),
        tip: [name, name !== id && id, phase, trouble].filter(Boolean).join(', '),
      },
      classes: classesOf(
        'switch',
        phase,
        trouble && 'troubled',
        hop && 'lit',
        path?.faulty.has(id) && 'dropping',
        id === chosen && 'chosen',
        isFaded && 'faded',
      ),
    };
  };
  return groups.flatMap((group): MapElement[] => {
    const { label, members, isFolded } = group;
    if (label === '') return members.map((each) => switchNode(each, undefined));
    const [id, size] = [groupId(group), counted(members.length, 'switch', 'switches')];
    const tip = `${label}, ${size}. A click ${isFolded ? 'unfolds' : 'folds'} the group.`;
    if (!isFolded)
      return [
        {
          data: { id, group: label, label: `${label}, ${size}`, tip },
          classes: classesOf('group', hasDetails && isLower(group) && 'lower'),
        },
        ...members.map((each) => switchNode(each, id)),
      ];
    const troubled = members.filter(({ trouble }) => trouble).length;
    const lines = [shortened(label), size, troubled > 0 && `${counted(troubled, 'needs', 'need')} attention`];
    return [
      {
        data: { id, group: label, ...FOLDED_BOX, label: lines.filter(Boolean).join('\n'), tip },
        classes: classesOf(
          'folded',
          troubled > 0 && 'troubled',
          (found ? !members.some((each) => found.has(each.id)) : path) && 'faded',
        ),
      },
    ];
  });
}

function edgesOf({ groups, links, path, chosen }: MapScene): MapElement[] {
  const members = groups.flatMap((group) =>
    group.members.map((each) => ({ ...each, box: group.isFolded ? groupId(group) : each.id })),
  );
  const byId = new Map(members.map((each) => [each.id, each]));
  const boxOf = (node: string = ''): string => byId.get(node)?.box ?? node;
  const endText = ({ node = '', port }: LinkOutput['from'] = {}): string => `${byId.get(node)?.name}:${port}`;
  const pairOf = ({ from, to }: LinkOutput): string => [boxOf(from?.node), boxOf(to?.node)].sort().join('\n');
  const legs = groupBy(path?.legs ?? [], ({ link }) => link);
  const hasDetails = isDetailed(groups) && links.length <= MANY_LINKS;
  const isFaint = path !== undefined || chosen !== undefined || isCrowded(links);
  const loadClasses = (some: readonly LinkOutput[], rate: number): string =>
    classesOf(
      weightOf(rate) > 0 && 'loaded',
      some.some(({ from, to }) => Math.max(shareOf(from) ?? 0, shareOf(to) ?? 0) >= NEARLY_FULL) && 'full',
      some.some(isFaulty) && 'faulty',
    );
  const linkEdge = (link: LinkOutput, isParallel: boolean): MapElement => {
    const { from = {}, to = {}, state } = link;
    const own = legs.get(link);
    // Thick lines would hide a path.
    const rate = path && !own ? 0 : linkRate(link);
    const isChosen = chosen !== undefined && (from.node === chosen || to.node === chosen);
    const load = weightOf(rate) > 0 ? rateText(rate) : '';
    return {
      data: {
        id: `link ${from.node} ${from.port} ${to.node} ${to.port}`,
        source: from.node,
        target: to.node,
        weight: weightOf(rate),
        label: load,
        sourcePort: from.port,
        targetPort: to.port,
        tip: [`${endText(from)} – ${endText(to)}`, state, load].filter(Boolean).join(', '),
      },
      classes: classesOf(
        loadClasses([link], rate),
        (isParallel || from.node === to.node) && 'parallel',
        (state === 'declared' || state === 'remembered') && 'unconfirmed',
        hasDetails && 'detailed',
        isChosen && 'chosen',
        own && 'lit',
        own?.some(({ source }) => source === from.node) && 'forward',
        own?.some(({ source }) => source === to.node) && 'backward',
        !own && !isChosen && isFaint && 'faint',
      ),
    };
  };
  const bundleEdge = (some: readonly LinkOutput[], source: string, target: string): MapElement => {
    const rate = some.reduce((sum, link) => sum + linkRate(link), 0);
    const faulty = some.filter(isFaulty).length;
    const tip = [counted(some.length, 'link'), faulty > 0 && `${faulty} faulty`, weightOf(rate) > 0 && rateText(rate)]
      .filter(Boolean)
      .join(', ');
    return {
      data: { id: `links ${source} ${target}`, source, target, weight: weightOf(rate), label: tip, tip },
      classes: classesOf('bundle', loadClasses(some, rate), isDetailed(groups) ? 'counted' : 'faint'),
    };
  };
  const drawn = [...groupBy(links, pairOf)].flatMap(([pair, some]) => {
    const [source = '', target = ''] = pair.split('\n');
    if (byId.has(source) && byId.has(target)) return some.map((link) => linkEdge(link, some.length > 1));
    return source === target ? [] : bundleEdge(some, source, target);
  });
  const tunnels = new Map(
    (legs.get(undefined) ?? []).flatMap(({ source, target }): [string, MapElement][] => {
      const id = `tunnel ${source} ${target}`;
      const data = { id, source: boxOf(source), target: boxOf(target), weight: 0, tip: 'tunnel' };
      return byId.has(source) && byId.has(target) ? [[id, { data, classes: 'lit forward tunnel' }]] : [];
    }),
  );
  return [...drawn, ...tunnels.values()];
}

export const elementsOf = (scene: MapScene, places: ReadonlyMap<string, Point>): MapElement[] => [
  ...nodesOf(scene, places),
  ...edgesOf(scene),
];
