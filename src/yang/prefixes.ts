/** The module that an XML prefix stands for. Without one, prefixes are module names, as in JSON. */
export type PrefixResolver = (prefix: string) => string | undefined;
