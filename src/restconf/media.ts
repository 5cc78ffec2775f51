export type Format = 'json' | 'xml';

export interface Media {
  readonly format: Format;
  readonly type: string;
}

export const MEDIA_TYPES = 'application/yang-data+json, application/yang-data+xml, application/json or application/xml';
export const PATCH_TYPES =
  'application/yang-data+json, application/yang-data+xml, application/yang-patch+json, application/yang-patch+xml';

/** The standard types, and those of the drafts such as `application/yang.operation+xml`. */
const KNOWN_TYPE = /^(?:text\/|application\/(?:yang[.-][a-z-]+\+)?)(json|xml)$/;

export function defaultMedia(isLegacy: boolean): Media {
  return { format: 'json', type: isLegacy ? 'application/json' : 'application/yang-data+json' };
}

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
  return { type, format: KNOWN_TYPE.exec(type)?.[1] as Format | undefined, parameter };
}

/** Returns the best media type that an Accept header allows, if any. */
export function negotiate(accept: string | undefined, fallback: Media): Media | undefined {
  if (!accept) return fallback;
  const offers = accept.split(',').flatMap((part) => {
    const { type, format, parameter } = parseMediaType(part);
    const quality = Number(parameter('q') ?? 1);
    const media = format ? { format, type } : type === '*/*' || type === 'application/*' ? fallback : undefined;
    return media && quality > 0 ? { media, quality, isNamed: Number(format !== undefined) } : [];
  });
  return offers.sort((a, b) => b.quality - a.quality || b.isNamed - a.isNamed)[0]?.media;
}
