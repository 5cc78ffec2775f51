import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type Children, Problem } from './parts.js';

export interface Question extends Children {
  readonly title: string;
  readonly verb: string;
  /** Resolves to what has happened, in words. */
  act(): Promise<string>;
}

interface ConfirmProps {
  readonly question: Question;
  onClose(outcome: string | undefined): void;
}

/** Cancel has the focus, so that a stray Enter does nothing. A failure stays in the dialog. */
export function Confirm({ question: { title, verb, act, children }, onClose }: ConfirmProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [{ isBusy, error }, setState] = useState<{ isBusy?: boolean; error?: string }>({});
  useEffect(() => dialog.current?.showModal(), []);
  const confirm = async (): Promise<void> => {
    if (isBusy) return;
    setState({ isBusy: true });
    try {
      const outcome = await act();
      dialog.current?.close(outcome);
    } catch (failure) {
      setState({ error: (failure as Error).message });
    }
  };
  return (
    <dialog
      ref={dialog}
      aria-labelledby="question"
      onCancel={(event) => isBusy && event.preventDefault()}
      onClose={({ currentTarget }) => onClose(currentTarget.returnValue || undefined)}
    >
      <h2 id="question">{title}</h2>
      {children}
      <Problem>{error}</Problem>
      <div class="tools">
        <button type="button" disabled={isBusy} onClick={() => dialog.current?.close()}>
          Cancel
        </button>
        <button type="button" class="primary" aria-disabled={isBusy} onClick={confirm}>
          {isBusy ? 'Working…' : verb}
        </button>
      </div>
    </dialog>
  );
}
