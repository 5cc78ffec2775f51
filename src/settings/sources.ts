import { readFileSync } from 'node:fs';
import { decodeText } from '../common/encoding.js';
import { messageOf, quote, suggestion } from '../common/text.js';
import { parseYaml } from '../common/yaml.js';
import { SETTING_NAMES, type SettingName, SettingsError, type Source } from './settings.js';
import { CLIENT_VARIABLES, PREFIX } from './variables.js';

export const CONFIG_VARIABLE = `${PREFIX}CONFIG`;

export const flagOf = (name: SettingName): string => `--${name.replaceAll('.', '-')}`;
const variableOf = (name: SettingName): string => PREFIX + name.replace(/[.-]/g, '_').toUpperCase();

/** Unknown variables with the prefix cause warnings, not errors, because orchestrators add their own. */
export function fromEnvironment(environment: NodeJS.ProcessEnv): { source: Source; warnings: string[] } {
  const known = [CONFIG_VARIABLE, ...Object.values(CLIENT_VARIABLES), ...SETTING_NAMES.map(variableOf)];
  const unknown = Object.keys(environment).filter(
    (variable) => variable.startsWith(PREFIX) && !known.includes(variable),
  );
  const given = SETTING_NAMES.flatMap((name) => {
    const text = environment[variableOf(name)];
    return text ? [[name, { text, origin: variableOf(name) }] as const] : [];
  });
  return {
    source: new Map(given),
    warnings: unknown.map((variable) => `${variable} is not a setting${suggestion(variable, known)}`),
  };
}

/** Nested keys are equivalent to dotted keys, and a sequence to a comma-separated list. */
function flatten(value: unknown, key: string): [string, string][] {
  if (value instanceof Map)
    return [...value].flatMap(([name, child]) => flatten(child, key ? `${key}.${name}` : String(name)));
  const isEmptySection = !value && SETTING_NAMES.some((name) => key === '' || name.startsWith(`${key}.`));
  return isEmptySection ? [] : [[key, [value].flat().join(',')]];
}

export function readYamlFile(file: string): unknown {
  try {
    return parseYaml(decodeText(readFileSync(file)));
  } catch (error) {
    throw new SettingsError(`cannot read ${file}: ${messageOf(error)}`);
  }
}

export function fromFile(file: string): Source {
  const document = readYamlFile(file);
  if (document && !(document instanceof Map))
    throw new SettingsError(`${file} must hold settings as "name: value" lines`);
  return fromPairs(flatten(document, ''), file);
}

export type SettingValues = {
  readonly [Name in SettingName]?: string | number | boolean | readonly (string | number)[];
};

export function fromObject(values: SettingValues): Source {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return fromPairs(given, 'settings');
}

function fromPairs(pairs: readonly [string, unknown][], origin: string): Source {
  const source = new Map<SettingName, { text: string; origin: string }>();
  for (const [key, value] of pairs) {
    const name = SETTING_NAMES.find((each) => each === key);
    if (!name) throw new SettingsError(`${origin}: there is no setting ${quote(key)}${suggestion(key, SETTING_NAMES)}`);
    if (source.has(name)) throw new SettingsError(`${origin}: ${name} is given twice`);
    source.set(name, { text: String(value), origin: `${name} in ${origin}` });
  }
  return source;
}
