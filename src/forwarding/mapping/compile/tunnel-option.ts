import type { TunnelOption } from '../../../openflow/messages/tunnel-option.js';
import type { DataObject } from '../../../yang/data/data.js';
import { InvalidRule, needNumber } from './invalid.js';

export function compileTunnelOption(source: DataObject): TunnelOption {
  const length = needNumber(source, 'length');
  if (length % 4 !== 0) throw new InvalidRule(`"length" is ${length}, and must be a multiple of 4`);
  return {
    index: needNumber(source, 'index'),
    optionClass: needNumber(source, 'class'),
    optionType: needNumber(source, 'type'),
    length,
  };
}

export function tunnelOptionData({ index, optionClass, optionType, length }: TunnelOption): DataObject {
  return { index, class: optionClass, type: optionType, length };
}
