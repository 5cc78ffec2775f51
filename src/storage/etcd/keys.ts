import type { ICompare, IKeyValue, IRequestOp, ITxnResponse } from 'etcd3';

export interface Range {
  readonly key: Buffer;
  readonly range_end?: Buffer;
}

/** Builds keys below the cluster's prefix. */
export class EtcdKeys {
  constructor(private readonly prefix: string) {}

  one(name: string): Range {
    return { key: Buffer.from(this.prefix + name) };
  }

  /** The range from one name up to, but not including, another. */
  between(first: string, end: string): Range {
    return { ...this.one(first), range_end: this.one(end).key };
  }

  /** The range of everything in a folder. `0` is the character after `/`. */
  under(folder: string): Range {
    return this.between(`${folder}/`, `${folder}0`);
  }

  nameOf({ key }: IKeyValue): string {
    return key.toString().slice(this.prefix.length);
  }
}

export const get = (range: Range): IRequestOp => ({ request_range: range });
export const remove = (range: Range): IRequestOp => ({ request_delete_range: range });

export function put({ key }: Range, value: string | Buffer, lease?: string): IRequestOp {
  return { request_put: { key, value: Buffer.from(value), lease } };
}

/** An absent key has revision 0. For a range, the comparison must hold for every key. */
export function createdAt(range: Range, revision: string, result: 'Equal' | 'Greater' = 'Equal'): ICompare {
  return { ...range, target: 'Create', result, create_revision: revision };
}

export const isAbsent = (range: Range): ICompare => createdAt(range, '0');

export function hasValue(range: Range, value: string): ICompare {
  return { ...range, target: 'Value', result: 'Equal', value: Buffer.from(value) };
}

/** Returns the result of the read at a position in a transaction. */
export function foundBy({ responses }: ITxnResponse, position: number): IKeyValue[] {
  return responses.at(position)?.response_range?.kvs ?? [];
}
