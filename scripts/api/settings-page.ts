import { DEFINITIONS, SETTING_NAMES } from '../../src/settings/settings.js';
import { code, sentence, table } from './markdown.js';

/** The generated part of the reference of settings. */
export function settingsReference(): string {
  const rows = SETTING_NAMES.map((name): string[] => {
    const { kind, default: fallback, help } = DEFINITIONS[name];
    return [code(name), code(kind.placeholder || 'true|false'), fallback && code(fallback), sentence(help)];
  });
  return table(['Setting', 'Value', 'Default', 'Meaning'], rows);
}
