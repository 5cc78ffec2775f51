export type LeafValue = string | number | bigint | boolean;
