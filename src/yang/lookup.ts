import { quote, suggestion } from '../common/text.js';
import { DataError } from './errors.js';
import type { DataNode, Module, Parent, Schema } from './schema.js';

/**
 * Finds a child by name. Without a module, the parent's module is preferred, and then the only module with that name.
 */
export function findChild(parent: Parent, name: string, module?: Module): DataNode {
  const direct = parent.children.get(name);
  if (direct?.name === name && direct.module === (module ?? parent.module)) return direct;
  const children = [...parent.children.values()];
  const all = children.filter((child) => child.name === name);
  const namesakes =
    module || all.length === 1 ? all : all.filter((child) => !(child.kind === 'container' && child.yieldsName));
  // A user's module must not make a name ambiguous that was clear without it.
  const preferred = namesakes.filter((child) => (module ? child.module === module : child.module.shipped));
  const [found, other] = module || preferred.length > 0 ? preferred : namesakes;
  if (found && !other) return found;
  if (namesakes.length === 0) {
    const names = children.map((child) => child.name);
    const hint =
      suggestion(name, names) || (names.length > 0 && names.length <= 8 ? `; expected ${names.join(', ')}` : '');
    throw new DataError('unknown-element', `there is no ${quote(name)} here${hint}`);
  }
  const homes = namesakes.map((child) => `${child.module.name} (${child.module.namespace})`).join(' or ');
  throw new DataError('unknown-element', `${quote(name)} belongs to module ${homes}`);
}

/** Finds a child by `name` or `module:name`. An unknown prefix is ignored, as OpenDaylight's clients expect. */
export function findQualified(schema: Schema, parent: Parent, text: string): DataNode {
  const colon = text.indexOf(':');
  if (colon < 0) return findChild(parent, text);
  return findChild(parent, text.slice(colon + 1), schema.modules.get(text.slice(0, colon)));
}
