import type { Data, DataObject, LeafValue } from './data.js';
import { KeyedList } from './keyed-list.js';
import { Output } from './output.js';
import { type DataNode, isParent, type Module, type Parent, qualifiedName } from './schema.js';

function scalar(value: LeafValue): string {
  // RFC 7951 quotes 64-bit numbers.
  return typeof value === 'bigint' ? `"${value}"` : JSON.stringify(value);
}

function writeValue(output: Output, node: DataNode, value: Data): void {
  if (!isParent(node)) {
    output.add(Array.isArray(value) ? `[${value.map(scalar).join(',')}]` : scalar(value as LeafValue));
  } else if (value instanceof KeyedList) {
    output.add('[');
    output.addEntries(value, ',', (into, entry) => writeObject(into, node, entry, node.module));
    output.add(']');
  } else {
    writeObject(output, node, value as DataObject, node.module);
  }
}

function writeObject(output: Output, schema: Parent, object: DataObject, module: Module | undefined): void {
  let lead = '';
  output.add('{');
  for (const member in object) {
    const node = schema.children.get(member);
    const value = object[member];
    if (!node || value === undefined) continue;
    output.add(`${lead}"${qualifiedName(node, module)}":`);
    writeValue(output, node, value);
    lead = ',';
  }
  output.add('}');
}

/** An RFC 7951 document of the object's members. Names in `module` go unqualified; without it all top ones are qualified. */
export function writeJson(schema: Parent, object: DataObject, module?: Module): Output {
  const output = new Output();
  writeObject(output, schema, object, module);
  return output;
}
