import { isDeepStrictEqual } from 'node:util';
import type { ModelData } from '../../../model/data.js';
import { ACTIONS, type Action, type IrregularType, isOpaque } from '../../../openflow/actions.js';
import { portName } from '../../../openflow/constants.js';
import type { Data } from '../../../yang/data/data.js';
import type { KeyedList } from '../../../yang/data/keyed-list.js';
import { matchData } from './match.js';
import { type Decompilers, NICIRA_DECOMPILERS, niciraLoadOf } from './nicira.js';
import { numberedList, type Omissions } from './omissions.js';

const DECOMPILERS: Decompilers<IrregularType> = {
  output: ({ port, maxLength }) => ({ 'output-node-connector': portName(port), 'max-length': maxLength }),
  group: ({ groupId }) => ({ 'group-id': groupId }),
  set_field(action, omissions) {
    if ('mask' in action.field) omissions.omit();
    return matchData([action.field], omissions, { extensions: false });
  },
  ...NICIRA_DECOMPILERS,
};

function actionData(given: Action, omissions: Omissions): ModelData | undefined {
  const action = niciraLoadOf(given) ?? given;
  const yang = isOpaque(action) ? undefined : ACTIONS[action.type].yang;
  if (!yang) return omissions.omit();
  if (typeof yang === 'string') {
    const decompile = DECOMPILERS[action.type as IrregularType] as (action: Action, omissions: Omissions) => ModelData;
    return { [yang]: decompile(action, omissions) };
  }
  const body: Record<string, Data> = {};
  for (const [member, value] of Object.entries(action)) {
    const leaf = yang.leaves[member];
    if (leaf) body[leaf] = value;
    else if (member !== 'type' && member !== 'form' && !isDeepStrictEqual(value, yang.defaults?.[member]))
      omissions.omit();
  }
  return { [yang.container]: body };
}

export function actionList(actions: readonly Action[], omissions: Omissions): KeyedList | undefined {
  return numberedList(
    'order',
    actions.map((action) => actionData(action, omissions)),
  );
}
