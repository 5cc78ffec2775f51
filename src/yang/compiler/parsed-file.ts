import type { Submodule } from '../schema.js';
import type { Statement } from './statements.js';

export interface ParsedFile extends Submodule {
  readonly statement: Statement;
  readonly shipped: boolean;
}
