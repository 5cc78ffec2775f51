/** Returns the module of an XML prefix. Without a resolver, prefixes are module names, as in JSON. */
export type PrefixResolver = (prefix: string) => string | undefined;
