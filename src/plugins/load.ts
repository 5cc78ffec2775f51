import { existsSync, realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { resolve as resolveImport } from 'import-meta-resolve';
import { messageOf, quote, suggestion } from '../common/text.js';
import { PluginError, type SomePlugin } from './plugin.js';

const MEMBERS: readonly string[] = ['name', 'yang', 'yangPath', 'start', 'stop'];

const isYang = (path: string): boolean =>
  path.endsWith('.yang') || Boolean(statSync(path, { throwIfNoEntry: false })?.isDirectory());

/** Resolves a specifier to a file, or else to a package as an import from the working directory would. */
function locate(specifier: string): string {
  if (existsSync(specifier)) return pathToFileURL(resolve(specifier)).href;
  try {
    return resolveImport(specifier, pathToFileURL(join(process.cwd(), '/')).href);
  } catch {
    throw new Error('there is no such file or package');
  }
}

function check(exported: unknown): SomePlugin {
  const plugin = exported as Partial<SomePlugin> | undefined;
  if (typeof plugin !== 'object' || typeof plugin?.name !== 'string')
    throw new Error('its default export must be an object with a "name", and with "yang" or "start"');
  const { yang, yangPath = [], start } = plugin;
  if (yang === undefined && start === undefined) {
    const stranger = Object.keys(plugin).find((member) => !MEMBERS.includes(member));
    throw new Error(
      `it has neither "yang" nor "start"${stranger ? `, but ${quote(stranger)}${suggestion(stranger, MEMBERS)}` : ''}`,
    );
  }
  if (yang !== undefined && !Array.isArray(yang)) throw new Error('its "yang" must be an array of files or folders');
  if (!Array.isArray(yangPath)) throw new Error('its "yangPath" must be an array of folders');
  return plugin as SomePlugin;
}

/** Loads what `--plugin` names: a JavaScript module, a YANG file, or a folder of YANG files. */
export async function loadPlugin(specifier: string): Promise<SomePlugin> {
  try {
    if (isYang(specifier)) return { name: specifier, yang: [specifier] };
    const url = locate(specifier);
    const plugin = check((await import(url)).default);
    const [yang, yangPath] = [plugin.yang, plugin.yangPath].map((paths) =>
      paths?.map((each) => (each instanceof URL ? each : resolve(fileURLToPath(url), '..', each))),
    );
    const [start, stop] = [plugin.start?.bind(plugin), plugin.stop?.bind(plugin)];
    return { name: plugin.name, yang, yangPath, start, stop, file: realpathSync(fileURLToPath(url)) };
  } catch (error) {
    const hint = /\.[cm]?ts$/.test(specifier) ? '; compile it to JavaScript first' : '';
    throw new PluginError(`cannot load plugin ${specifier}: ${messageOf(error).split('\n')[0]}${hint}`, {
      cause: error,
    });
  }
}
