// A creator tag says which service instance made a flow, group or meter, or which owner wrote it.

export const CREATORS = 'flowkeeper-ledger:creators';

/** The prefix of an owner's tag. No instance's tag starts like this, because a YANG name cannot contain `=`. */
export const OWNER = 'owner=';

export const ownerInTag = (tag: string): string | undefined =>
  tag.startsWith(OWNER) ? tag.slice(OWNER.length) : undefined;
