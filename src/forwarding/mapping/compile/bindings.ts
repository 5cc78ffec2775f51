import { formatIpv4, formatIpv6, formatMac, parseIpv4, parseIpv6, parseMac } from '../../../openflow/addresses.js';
import { portName, widePort } from '../../../openflow/constants.js';
import { ALL_FIELDS, type FieldInfo, type FieldName } from '../../../openflow/fields.js';
import type { LeafValue } from '../../../yang/data/data.js';
import type { CompileContext } from './context.js';
import { parsePort } from './port.js';

// Binds each field to the leaves that the table of fields names for it, for reading and writing.

interface LeafSyntax {
  parse(text: string, context: CompileContext): bigint;
  format(value: bigint): LeafValue;
  /** Whether the leaf also holds the mask, as a prefix length. */
  readonly isPrefix?: boolean;
}

/** Where a field's value and mask are in the model. Compiling and decompiling use the same binding. */
export interface Binding {
  readonly field: FieldName;
  readonly value: readonly string[];
  readonly mask: readonly string[] | undefined;
  readonly syntax: LeafSyntax;
}

const SYNTAXES: Readonly<Record<FieldInfo['syntax']['kind'], LeafSyntax>> = {
  number: { parse: (text) => BigInt(text), format: Number },
  port: { parse: (text, context) => BigInt(parsePort(text, context)), format: (value) => portName(Number(value)) },
  mac: { parse: parseMac, format: formatMac },
  ipv4: { parse: parseIpv4, format: formatIpv4 },
  ipv6: { parse: parseIpv6, format: formatIpv6 },
};
const wide: LeafSyntax = { parse: (text) => BigInt(text), format: BigInt };
const shortPort: LeafSyntax = { parse: (text) => BigInt(widePort(Number(text))), format: Number };

const syntaxOf = ({ syntax, bits }: FieldInfo): LeafSyntax => (bits === 64 ? wide : SYNTAXES[syntax.kind]);

function bind(field: FieldName, [path, mask]: readonly [string, string?], syntax: LeafSyntax): Binding {
  const value = path.split('/');
  return { field, value, mask: mask === undefined ? undefined : [...value.slice(0, -1), mask], syntax };
}

/** The bindings of standard fields. Their paths start at a `match` or a `set-field`. */
export const BINDINGS: readonly Binding[] = ALL_FIELDS.flatMap((info) => [
  ...(info.yang?.prefix ? [bind(info.name, [info.yang.prefix], { ...syntaxOf(info), isPrefix: true })] : []),
  ...(info.yang?.leaf ? [bind(info.name, info.yang.leaf, syntaxOf(info))] : []),
]);

/**
 * The bindings of extension fields. Their paths start at the `extension` of an entry of `extension-list`. Registers are
 * not here, because a leaf's value selects their field.
 */
export const EXTENSION_BINDINGS: readonly Binding[] = ALL_FIELDS.flatMap((info) =>
  info.yang?.extension
    ? bind(info.name, info.yang.extension, info.syntax.kind === 'port' ? shortPort : syntaxOf(info))
    : [],
);

const REGISTERS: ReadonlyMap<string | undefined, FieldName> = new Map(
  ALL_FIELDS.map(({ yang, name }) => [yang?.register, name]),
);

/** Returns the register for an identity, which the schema has already checked. */
export const registerOf = (identity: string): FieldName => REGISTERS.get(identity) as FieldName;

const REGISTER_BINDINGS: ReadonlyMap<FieldName, Binding> = new Map(
  Array.from(REGISTERS.values(), (name) => [name, bind(name, ['nxm-nx-reg/value', 'mask'], SYNTAXES.number)]),
);

export const registerBinding = (register: FieldName): Binding => REGISTER_BINDINGS.get(register) as Binding;
