import type { ModelData } from '../../../model/data.js';
import type { TunnelOption } from '../../../openflow/messages/tunnel-option.js';
import { InvalidRule, requiredNumber } from './invalid.js';

export function compileTunnelOption(source: ModelData): TunnelOption {
  const length = requiredNumber(source, 'length');
  if (length % 4 !== 0) throw new InvalidRule(`"length" is ${length}, and must be a multiple of 4`);
  return {
    index: requiredNumber(source, 'index'),
    optionClass: requiredNumber(source, 'class'),
    optionType: requiredNumber(source, 'type'),
    length,
  };
}

export function tunnelOptionData({ index, optionClass, optionType, length }: TunnelOption): ModelData {
  return { index, class: optionClass, type: optionType, length };
}
