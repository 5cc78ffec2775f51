import type { TunnelOption } from '../../../openflow/messages/tunnel-option.js';
import type { DataObject } from '../../../yang/data/data.js';
import { InvalidRule, requiredNumber } from './invalid.js';

export function compileTunnelOption(source: DataObject): TunnelOption {
  const length = requiredNumber(source, 'length');
  if (length % 4 !== 0) throw new InvalidRule(`"length" is ${length}, and must be a multiple of 4`);
  return {
    index: requiredNumber(source, 'index'),
    optionClass: requiredNumber(source, 'class'),
    optionType: requiredNumber(source, 'type'),
    length,
  };
}

export function tunnelOptionData({ index, optionClass, optionType, length }: TunnelOption): DataObject {
  return { index, class: optionClass, type: optionType, length };
}
