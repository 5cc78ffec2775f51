import type { ModelShape } from '../broker/api/model.js';
import { UserError } from '../common/errors.js';
import { messageOf } from '../common/text.js';
import type { Model } from '../model/generated.js';
import { loadSchema } from '../yang/load.js';
import type { Schema } from '../yang/schema.js';
import { type Platform, Provider } from './provider.js';
import { containErrors } from './unhandled.js';

/** An application that runs in the controller's process. A plugin's module has one as its default export. */
export interface Plugin<M extends ModelShape = Model> {
  /** As logs and errors name it. */
  readonly name: string;
  /** YANG files, or folders of them. They get storage and RESTCONF. */
  readonly yang?: readonly (string | URL)[];
  /** Folders in which what those import is looked for, at any depth. */
  readonly yangPath?: readonly (string | URL)[];
  /** Runs before any client or switch is let in, so it must not wait for one. A failure stops the controller. */
  start?(provider: Provider<M>): void | Promise<void>;
  /** Runs after the switches are gone, and before the provider is closed. */
  stop?(): void | Promise<void>;
}

/** A plugin for whichever model. */
export type SomePlugin = Omit<Plugin, 'start'> & {
  start?(provider: never): void | Promise<void>;
  /** @internal The file that it was loaded from. */
  readonly file?: string;
};

/** A plugin that cannot be loaded or started. The message says which, and why. */
export class PluginError extends UserError {}

/** @internal Resolves to what stops it. */
export async function startPlugin(plugin: SomePlugin, platform: Platform): Promise<() => Promise<void>> {
  const provider = new Provider(platform, plugin.name, 'provider');
  const { scope } = provider;
  if (plugin.start) scope.hold(() => containErrors(scope, plugin.file));
  try {
    await plugin.start?.(provider as never);
  } catch (error) {
    provider.close();
    throw new PluginError(`plugin ${plugin.name} failed to start: ${messageOf(error)}`, { cause: error });
  }
  return async () => {
    await scope.call('the stop', () => plugin.stop?.()).catch((error) => scope.report('the stop', error));
    provider.close();
  };
}

export function schemaOfPlugins(plugins: readonly SomePlugin[]): Schema {
  return loadSchema(
    plugins.flatMap(({ yang = [] }) => yang),
    plugins.flatMap(({ yangPath = [] }) => yangPath),
  );
}
