import type { Broker } from '../broker/api/broker.js';
import { quote } from '../common/text.js';
import { type ModelData, stringIn } from '../model/data.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { DataError } from '../yang/errors.js';
import type { Cluster } from './cluster.js';

/** The entity type that OpenDaylight's clients use for a switch. */
const SWITCH = 'org.opendaylight.mdsal.ServiceEntityType';

/** The RPCs of module `odl-entity-owners`. */
export function serveEntityOwners({ rpcs }: Broker, cluster: Cluster): void {
  const { ownership } = cluster;
  function serve(name: string, answer: (input: ModelData) => ModelData): void {
    rpcs.implement(`odl-entity-owners:${name}`, (input) => {
      cluster.checkInTouch();
      return answer(input);
    });
  }
  function details(name: string): ModelData {
    return { 'owner-node': ownership.ownerOf(name), 'candidate-nodes': ownership.candidatesOf(name) };
  }
  function named(input: ModelData): ModelData {
    if (input.type !== SWITCH)
      throw new DataError('invalid-value', `the only type of entity is ${SWITCH}, not ${quote(String(input.type))}`);
    const name = stringIn(input, 'name') as string;
    return ownership.candidatesOf(name).length > 0 ? details(name) : {};
  }
  serve('get-entity', named);
  serve('get-entity-owner', (input) => ({ 'owner-node': named(input)['owner-node'] }));
  serve('get-entities', () => {
    const entities = ownership.switches().map((name) => ({ type: SWITCH, name, ...details(name) }));
    return { entities: entities.length > 0 ? KeyedList.of(['type', 'name'], entities) : undefined };
  });
}
