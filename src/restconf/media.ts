import type { Module } from '../yang/schema.js';

export type Format = 'json' | 'xml';

export interface Media {
  readonly format: Format;
  readonly type: string;
}

export const RESTCONF_MODULE: Module = {
  name: 'ietf-restconf',
  namespace: 'urn:ietf:params:xml:ns:yang:ietf-restconf',
  revision: '2017-01-26',
};

export const DEFAULT_MEDIA: Media = { format: 'json', type: 'application/yang-data+json' };

const FORMATS: ReadonlyMap<string, Format> = new Map([
  ['application/yang-data+json', 'json'],
  ['application/json', 'json'],
  ['application/yang-data+xml', 'xml'],
  ['application/xml', 'xml'],
  ['text/xml', 'xml'],
]);

export const MEDIA_TYPES = [...FORMATS.keys()].join(', ');

export function parseMediaType(text: string): {
  type: string;
  format: Format | undefined;
  parameter(name: string): string | undefined;
} {
  const [type = '', ...parameters] = text
    .toLowerCase()
    .split(';')
    .map((part) => part.trim());
  const parameter = (name: string): string | undefined =>
    parameters
      .find((each) => each.startsWith(`${name}=`))
      ?.slice(name.length + 1)
      .replaceAll('"', '');
  return { type, format: FORMATS.get(type), parameter };
}

/** The best type that an Accept header allows, if there is one. */
export function negotiate(accept: string | undefined): Media | undefined {
  if (!accept) return DEFAULT_MEDIA;
  const offers = accept.split(',').flatMap((part) => {
    const { type, format, parameter } = parseMediaType(part);
    const quality = Number(parameter('q') ?? 1);
    const media = format ? { format, type } : type === '*/*' || type === 'application/*' ? DEFAULT_MEDIA : undefined;
    return media && quality > 0 ? { media, quality, isNamed: Number(format !== undefined) } : [];
  });
  return offers.sort((a, b) => b.quality - a.quality || b.isNamed - a.isNamed)[0]?.media;
}
