import { bigintIn, itemsIn, leafListIn, type ModelData, numberIn, objectIn, stringIn } from '../../../model/data.js';
import { ACTION_TYPES, ACTIONS } from '../../../openflow/actions.js';
import { OPENFLOW_1_3 } from '../../../openflow/constants.js';
import { FIELDS, type FieldName, headerIn } from '../../../openflow/fields.js';
import { INSTRUCTION_ROWS } from '../../../openflow/instructions.js';
import type { TableFeatures } from '../../../openflow/limits.js';
import type { FieldId } from '../../../openflow/messages/table.js';
import { chosenCase, InvalidRule, withErrorContext } from './invalid.js';

type Property = TableFeatures['properties'][number];

/** OpenFlow 1.3 reserves both bits of the table's config under this name. */
const DEPRECATED_MASK = 3;

/** The identities of `opendaylight-table-types` whose names differ from their field's. */
const FIELD_NAMES: Readonly<Record<string, FieldName>> = {
  tunnel_ipv4_src: 'tun_src',
  tunnel_ipv4_dst: 'tun_dst',
};

const INSTRUCTION_CODES: ReadonlyMap<string, number> = new Map(
  Object.entries(INSTRUCTION_ROWS).map(([type, { code }]) => [type.replace('goto', 'go-to').replace('_', '-'), code]),
);

const ACTION_CODES: ReadonlyMap<string | undefined, number> = new Map(
  ACTION_TYPES.map((type) => {
    const { yang, forms } = ACTIONS[type];
    return [typeof yang === 'string' ? yang : yang?.container, forms[0].code];
  }),
);

function idsOf(
  items: readonly ModelData[],
  codes: ReadonlyMap<string | undefined, number>,
): { code: number; data: Buffer }[] {
  return items.map((item) => {
    const [name] = chosenCase(item);
    const code = codes.get(name);
    if (code === undefined) throw new InvalidRule(`"${name}" is not an action of its own in OpenFlow 1.3`);
    return { code, data: Buffer.of() };
  });
}

function fieldId(item: ModelData, version: number): FieldId {
  const name = String(item['match-type']).replace(/.*:/, '');
  const field = FIELDS[FIELD_NAMES[name] ?? (name as FieldName)];
  const { oxmClass, code, experimenter } = headerIn(field, version);
  const hasMask = Number(item['has-mask'] === true);
  const length = (field.bytes << hasMask) + (experimenter === undefined ? 0 : 4);
  return { header: ((oxmClass << 16) | (code << 9) | (hasMask << 8) | length) >>> 0, experimenter };
}

function compileProperty(item: ModelData, version: number): Property {
  const [name, body] = chosenCase(item);
  const type = name.replaceAll('-', '_');
  if (name.startsWith('instructions'))
    return { type, ids: idsOf(itemsIn(body, 'instruction'), INSTRUCTION_CODES) } as Property;
  if (name.includes('actions')) return { type, ids: idsOf(itemsIn(body, 'action'), ACTION_CODES) } as Property;
  if (name.startsWith('tables')) return { type: `next_${type}`, tableIds: leafListIn(body, 'table-ids') } as Property;
  const fields = itemsIn(body, 'set-field-match').map((each) => fieldId(each, version));
  if (name === 'match-setfield') return { type: 'match', fields };
  return { type: name === 'wildcard-setfield' ? 'wildcards' : type, fields } as Property;
}

/** Returns a table's present features, overridden by the leaves and the kinds of property that `source` gives. */
export function compileTableFeatures(source: ModelData, present: TableFeatures, version: number): TableFeatures {
  const given = itemsIn(objectIn(source, 'table-properties'), 'table-feature-properties').map((item) =>
    withErrorContext('property', item.order, () => compileProperty(item, version)),
  );
  // In OpenFlow 1.5 those bytes are the table's capabilities.
  const config = version === OPENFLOW_1_3 ? stringIn(source, 'config') : undefined;
  return {
    tableId: present.tableId,
    name: stringIn(source, 'name') ?? present.name,
    metadataMatch: bigintIn(source, 'metadata-match') ?? present.metadataMatch,
    metadataWrite: bigintIn(source, 'metadata-write') ?? present.metadataWrite,
    config: config === undefined ? present.config : config === '' ? 0 : DEPRECATED_MASK,
    maxEntries: numberIn(source, 'max-entries') ?? present.maxEntries,
    properties: [...present.properties.filter(({ type }) => !given.some((each) => each.type === type)), ...given],
  };
}
