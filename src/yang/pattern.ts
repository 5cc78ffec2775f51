const CLASS_OR_ESCAPE = /\[(?:[^\]\\]|\\.)*\]|\\.|[$^]/g;

/** Compiles an XML Schema regular expression. Throws a `SyntaxError` if JavaScript cannot express it. */
export function compilePattern(pattern: string): RegExp {
  // In a YANG pattern `^` and `$` are ordinary characters, and `\-` may stand outside a class.
  const source = pattern.replace(CLASS_OR_ESCAPE, (token) => {
    if (token.replace(/\\./g, '').includes('-[')) throw new SyntaxError('character class subtraction is not supported');
    return token === '\\-' ? '-' : token.length === 1 ? `\\${token}` : token;
  });
  return new RegExp(`^(?:${source})$`, 'u');
}
