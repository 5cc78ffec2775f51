import fc from 'fast-check';

export const RUNS = Number(process.env.FUZZ_RUNS ?? 2000);
export const SEED = Number(process.env.FUZZ_SEED ?? 1);

const MAX_BYTES = 64 * 1024;
const TOKENS = [
  ...'{}[]<>"\'\\/&;:,=%#()*|+- \n\0\ufeff',
  ...['__proto__', 'constructor', 'toString', 'null', '-1', '0x', '1e999', '18446744073709551616', '\\u', '\\ud800'],
  ...['%00', '%zz', '../', '/*', '<!--', '<![CDATA[', ']]>]]>', '&#0;', ' xmlns:a="b"', '\n#4294967295\n', '\n##\n'],
].map((token) => Buffer.from(token));

const EDITS: ((bytes: Buffer, at: number, amount: number, other: Buffer) => Buffer[])[] = [
  (bytes, at, amount) => [bytes.subarray(0, at), Buffer.of(amount), bytes.subarray(at + 1)],
  (bytes, at, amount) => [bytes.subarray(0, at), Buffer.of([0, 1, 8, 0x7f, 0xff][amount % 5]), bytes.subarray(at + 1)],
  (bytes, at, amount) => [bytes.subarray(0, at), Buffer.of(0x30 + (amount % 10)), bytes.subarray(at + 1)],
  (bytes, at, amount) => [bytes.subarray(0, at), bytes.subarray(at + (amount % 32))],
  (bytes, at, amount) => [bytes.subarray(0, at), TOKENS[amount % TOKENS.length], bytes.subarray(at)],
  (bytes, at, amount, other) => [bytes.subarray(0, at), other.subarray(amount % other.length)],
  (bytes, at, amount, other) => [
    bytes.subarray(0, at),
    other.subarray(amount % other.length).subarray(0, 40),
    bytes.subarray(at),
  ],
  // Repeating a piece many times finds deep nesting and slow patterns.
  (bytes, at, amount) => [
    bytes.subarray(0, at),
    ...Array(amount % 8 === 0 ? 3000 : 2).fill(bytes.subarray(at, at + 1 + (amount % 13))),
    bytes.subarray(at),
  ],
];

const any = fc.noBias(fc.nat());

/** Good inputs, each with a few faults. */
export function mutationsOf(samples: (string | Buffer)[]): fc.Arbitrary<Buffer> {
  const sample = fc.noBias(fc.constantFrom(...samples.map((each) => Buffer.from(each))));
  return fc
    .tuple(sample, fc.array(fc.tuple(any, any, any, sample), { maxLength: 3 }))
    .map(([start, edits]) =>
      edits.reduce(
        (bytes, [kind, at, amount, other]) =>
          Buffer.concat(EDITS[kind % EDITS.length](bytes, at % (bytes.length + 1), amount, other)).subarray(
            0,
            MAX_BYTES,
          ),
        Buffer.from(start),
      ),
    );
}

/** Corrects the length in the header, so that the parser reaches the damage further in. */
export function asOpenFlow(bytes: Buffer): Buffer {
  const frame = Buffer.concat([bytes], Math.min(Math.max(8, bytes.length), 0xffff));
  frame.writeUInt16BE(frame.length, 2);
  return frame;
}
