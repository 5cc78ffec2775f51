/** Resolves once the text has left, so that exiting cannot cut it short in a pipe. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(text, () => resolve()));
}
