import { runNow } from '../../src/common/work.js';
import { compileSchema } from '../../src/yang/compile.js';
import { readJson } from '../../src/yang/json-reader.js';

/** Compiles module bodies, named a, b, and so on. Each may refer to those before it. */
export function schemaOf(...bodies: string[]) {
  const names = bodies.map((_, index) => String.fromCharCode(97 + index));
  return compileSchema(
    bodies.map((body, index) => {
      const name = names[index];
      const imports = names.slice(0, index).map((other) => `import ${other} { prefix ${other}; }`);
      return {
        file: `${name}.yang`,
        text: `module ${name} { yang-version 1.1; namespace "urn:${name}"; prefix ${name}; ${imports.join(' ')}\n${body}\n}`,
      };
    }),
  );
}

export const parse = (schema, document: object | string) =>
  runNow(readJson(schema, schema.root, [], typeof document === 'string' ? document : JSON.stringify(document)));
