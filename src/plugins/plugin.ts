import type { ModelShape } from '../broker/api/model.js';
import { UserError } from '../common/errors.js';
import { messageOf } from '../common/text.js';
import type { Model } from '../model/generated.js';
import { loadSchema } from '../yang/load.js';
import type { Schema } from '../yang/schema.js';
import { type Platform, Provider } from './provider.js';
import { containErrors } from './unhandled.js';

/** An application that runs in the controller's process. A plugin's module exports one as its default. */
export interface Plugin<M extends ModelShape = Model> {
  /** The plugin's name in logs and errors. */
  readonly name: string;
  /** YANG files, or folders of them. The controller stores their data and serves it over RESTCONF. */
  readonly yang?: readonly (string | URL)[];
  /** Folders that are searched, at any depth, for the modules that `yang` imports. */
  readonly yangPath?: readonly (string | URL)[];
  /** Called before any client or switch can connect, so it must not wait for one. An error stops the controller. */
  start?(provider: Provider<M>): void | Promise<void>;
  /** Called after the switches have been disconnected, and before the provider is closed. */
  stop?(): void | Promise<void>;
}

/** A plugin with any model type. */
export type SomePlugin = Omit<Plugin, 'start'> & {
  start?(provider: never): void | Promise<void>;
  /** @internal The file that the plugin was loaded from. */
  readonly file?: string;
};

/** A plugin cannot be loaded or started. The message names the plugin and the cause. */
export class PluginError extends UserError {}

/** @internal Starts a plugin, and resolves to the function that stops it. */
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
