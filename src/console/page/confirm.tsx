import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Restconf } from '../../model/restconf.js';
import { controllerFor, NoAnswerError } from './controller.js';
import { ReadFault } from './freshness.js';
import { refreshAll, useAsked, useLive } from './live.js';
import { configChange } from './outdating.js';
import { Problem } from './parts.js';
import { type Prospect, type Question, useSession } from './session.js';

async function changeSince(
  restconf: Restconf,
  question: Question,
  { basis, facts }: Prospect,
): Promise<string | undefined> {
  const revised = basis && basis.nodeIds.length > 0 && (await configChange(restconf, basis.revision, basis.nodeIds));
  if (revised || question.kind === 'search') return revised || undefined;
  const isSame = JSON.stringify((await question.read(restconf)).facts) === JSON.stringify(facts);
  return isSame ? undefined : 'What this would do has changed';
}

const DONE = 'done';

export const failureText = (failure: unknown): string =>
  failure instanceof NoAnswerError
    ? `${failure.message}, so it is not known whether this has happened. Check the state before you try again.`
    : (failure as Error).message;

/**
 * The confirmation dialog. Its content stays as it was read, and only that content can be confirmed. Cancel has the
 * focus, so a stray Enter does nothing. A failure is shown in the dialog, or on the page if the dialog was closed
 * meanwhile.
 */
export function Confirm({ question, onClose }: { question: Question; onClose(): void }): VNode {
  const { title, verb, kind, read } = question;
  const { tell } = useSession();
  const dialog = useRef<HTMLDialogElement>(null);
  const [{ isActing, failure }, setState] = useState<{ isActing?: boolean; failure?: string }>({});
  const { data: prospect, error, isBusy, again } = useAsked(read, null, kind);
  const check = useLive(
    prospect && !isActing ? (restconf) => changeSince(restconf, question, prospect) : undefined,
    null,
    kind === 'search' ? 'quick' : kind,
  );
  useEffect(() => dialog.current?.showModal(), []);
  const action = title.replace(/\?$/, '');
  const isOffered = prospect && !prospect.objection && !check.data && !isActing;
  const confirm = async (): Promise<void> => {
    if (!isOffered) return;
    setState({ isActing: true });
    try {
      tell(await prospect.act(controllerFor('change')));
      dialog.current?.close(DONE);
    } catch (cause) {
      if (dialog.current?.open) setState({ failure: failureText(cause) });
      else tell({ isWhole: false, text: `${action}: ${failureText(cause)}` });
    }
    refreshAll();
  };
  const review = (): void => {
    setState({});
    again();
  };
  const close = (): void => {
    if (isActing && dialog.current?.returnValue !== DONE)
      tell({ isWhole: false, text: `${action}: the controller has not answered yet.` });
    onClose();
  };
  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={close}>
      <h2 id="question">{title}</h2>
      <div class={check.data ? 'prospect dimmed' : 'prospect'}>
        {isBusy ? <p class="quiet">The controller is working out what this would do…</p> : prospect?.body}
      </div>
      <div class="faults">
        <Problem>{failure}</Problem>
        <Problem>{error ?? prospect?.objection}</Problem>
        {check.data && (
          <p class="notice outdated" role="alert">
            {check.data} since this was read, so you cannot confirm it.
          </p>
        )}
        <ReadFault live={check} />
      </div>
      <div class="tools">
        <button type="button" autofocus onClick={() => dialog.current?.close()}>
          {isActing ? 'Close' : 'Cancel'}
        </button>
        {(check.data || error) && (
          <button type="button" onClick={review}>
            Review again
          </button>
        )}
        <button type="button" class="primary" aria-disabled={!isOffered} onClick={confirm}>
          {isActing ? 'Working…' : verb}
        </button>
      </div>
    </dialog>
  );
}
