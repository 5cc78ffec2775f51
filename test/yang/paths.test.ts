import { expect, test } from 'vitest';
import { formatPath, parsePath } from '../../src/yang/data/path.js';
import { loadSchema } from '../../src/yang/load.js';

const NODE = '/opendaylight-inventory:nodes/node';
const TABLE = `${NODE}=openflow:1/flow-node-inventory:table=0`;

test('a path is read the same whatever was read before it', () => {
  const schema = loadSchema();
  const outcome = ([text, wildcards]) => {
    try {
      return formatPath(parsePath(schema, text, { wildcards }));
    } catch (error) {
      return `${error.message} at ${error.location}`;
    }
  };
  const texts = [`${TABLE}/flow=a`, `${TABLE}/flow=a%2Fb=`, `${TABLE}/flow=b/`, `${TABLE}/flow=%`, `${TABLE}/flo=a`];
  texts.push(`${TABLE}//`, `${NODE}/flow-node-inventory:table=0`, `${NODE}=openflow:2/table=300`, NODE, '/', '//node');
  const cases = texts.flatMap((text) => [false, true].map((wildcards): [string, boolean] => [text, wildcards]));
  const alone = cases.map((each) => {
    parsePath(schema, '/network-topology:network-topology/topology=other');
    return outcome(each);
  });

  expect(alone.slice(0, 4)).toEqual([texts[0], texts[0], `${TABLE}/flow=a%2Fb%3D`, `${TABLE}/flow=a%2Fb%3D`]);
  for (const first of cases) expect(cases.map((each) => [first, each].map(outcome)[1])).toEqual(alone);
});
