import type { VNode } from 'preact';

/** Splits between a flow's match and its actions, before each bucket or band, and between rules. */
const PARTS = /(?<= )(?=actions=|bands=)|(?<=,)(?=bucket=)|(?<=\n)/;

/** Splits after each comma or space outside brackets, so that an action stays on one line if it fits. */
function tokensOf(text: string): string[] {
  const tokens = [''];
  let depth = 0;
  for (const character of text) {
    tokens[tokens.length - 1] += character;
    if (character === '(') depth++;
    else if (character === ')') depth--;
    else if (depth <= 0 && (character === ',' || character === ' ')) tokens.push('');
  }
  return tokens.filter(Boolean);
}

/**
 * A token that is longer than a line breaks between its arguments, or else at punctuation, but never inside an address.
 */
function Token({ text }: { text: string }): VNode {
  const inner = text.split(/(?<=[,(])(?=.)/);
  return (
    <span class="token">
      {inner.length > 1
        ? inner.map((each) => <Token key={each} text={each} />)
        : text
            .split(/(?<=[/=]|->|[g-z_][a-f]*:)(?=.)/)
            .map((piece, index) => [index > 0 && <wbr key={piece} />, piece])}
    </span>
  );
}

/** Shows text in the notation of `ovs-ofctl`, wrapped between tokens. Copying it gives the original text. */
export function RuleText({ text = '' }: { text?: string }): VNode {
  return (
    <code class="rule-text">
      {text.split(PARTS).map((part) => (
        <span key={part} class={/^(actions|bands|bucket)=/.test(part) ? 'part actions' : 'part'}>
          {tokensOf(part).map((token) => (
            <Token key={token} text={token} />
          ))}
        </span>
      ))}
    </code>
  );
}
