import { expect, test } from 'vitest';
import { creators, ROUTES_YANG } from '../services/support.js';
import { line } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { CONTROLLER, creator, flowXml, inTable, ncclient, OK, operation, textOf } from '../support/netconf.js';
import { ADMIN, TOKEN, usersFile } from '../support/users.js';

const { rig } = useOpenVswitch();

test('ncclient logs in, writes a flow that reaches the switch, and drives an upgrade to its commit', async () => {
  const { lab, client, bridge } = await rig({ netconf: true, users: await usersFile() }, { token: TOKEN });
  const session = await ncclient(lab.netconf, ADMIN.username, ADMIN.password);
  expect(session.capabilities).toContain('urn:ietf:params:netconf:capability:candidate:1.0');
  expect(await session.edit('running', inTable(flowXml('old', 1)))).toContain(OK);
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1)]));
  expect(await session.call('get_schema', { identifier: 'flowkeeper' })).toContain('module flowkeeper {');

  const flag = (value: boolean) =>
    session.edit(
      'running',
      `<upgrade-config xmlns="urn:opendaylight:serviceutils:upgrade"><upgradeInProgress>${value}</upgradeInProgress></upgrade-config>`,
    );
  expect(await flag(true)).toContain(OK);
  await client.settled('staging');
  expect(await session.call('lock', { target: 'candidate' })).toContain(OK);
  expect(
    await session.edit('candidate', inTable(`<flow${operation('delete')}><id>old</id></flow>${flowXml('new', 2)}`)),
  ).toContain(OK);
  for (const method of ['validate', 'commit', 'unlock']) expect(await session.call(method)).toContain(OK);
  await client.settled('staging');
  const status = await session.call('get', {
    filter:
      '<status xmlns="urn:flowkeeper"><node><id>openflow:1</id><phase/><counts><staged/></counts></node></status>',
  });
  expect([textOf(status, 'phase'), textOf(status, 'staged'), await bridge.flows()]).toEqual([
    ['staging'],
    ['1'],
    [line(1)],
  ]);
  const arbitrator = 'urn:opendaylight:params:xml:ns:yang:openflowplugin:app:arbitrator-reconcile:service';
  expect(
    textOf(
      await session.dispatch(`<commit-active-bundle xmlns="${arbitrator}"><node-id>1</node-id></commit-active-bundle>`),
      'result',
    ),
  ).toEqual(['true']);
  expect(await bridge.flows()).toEqual([line(2)]);
  expect(await flag(false)).toContain(OK);
  expect(await session.call('close_session')).toContain(OK);
});

test('ncclient acts as a service handler through success, error and timeout', async () => {
  const clock = new ManualClock();
  const { lab, client, bridge } = await rig({ ...PATIENT, netconf: true, plugin: ROUTES_YANG }, { clock });
  const [user, handler] = await Promise.all([ncclient(lab.netconf), ncclient(lab.netconf)]);
  const tag = "route[name='ops']";
  expect(await handler.call('create_subscription', { stream_name: 'service-commit' })).toContain(OK);

  /** The user asks for a route to one host, and the handler makes it. */
  async function transact(host: number) {
    await user.edit(
      'candidate',
      `<services ${CONTROLLER}><route xmlns="urn:test:routes"${operation('replace')}><name>ops</name><host>${host}</host></route></services>`,
    );
    const outcome = user.dispatch(
      `<controller-commit ${CONTROLLER}><push>COMMIT</push><wait>true</wait></controller-commit>`,
    );
    const notification = await handler.call('take_notification');
    const [tid, source, target, service] = ['tid', 'source', 'target', 'service'].map((name) =>
      textOf(notification, name).join(),
    );
    expect([source, target, service]).toEqual(['candidate', 'actions', tag]);
    const hosts = textOf(await handler.call('get_config', { source, filter: `<services ${CONTROLLER}/>` }), 'host');
    expect(
      await handler.edit(
        target,
        inTable(hosts.map((each) => flowXml(`h${each}`, Number(each), 2, creator(tag))).join('')),
      ),
    ).toContain(OK);
    return { outcome, tid };
  }

  const good = await transact(1);
  await handler.dispatch(`<transaction-actions-done ${CONTROLLER}><tid>${good.tid}</tid></transaction-actions-done>`);
  expect(textOf(await good.outcome, 'tid')).toEqual([good.tid]);
  expect(await bridge.flows()).toEqual([line(1)]);

  const refused = await transact(2);
  await handler.dispatch(
    `<transaction-error ${CONTROLLER}><tid>${refused.tid}</tid><origin>pyapi</origin><reason>No server</reason></transaction-error>`,
  );
  expect(textOf(await refused.outcome, 'error-message')).toEqual([
    `pyapi refused transaction ${refused.tid}: No server`,
  ]);

  const overdue = await transact(3);
  clock.advance(30_000);
  expect(textOf(await overdue.outcome, 'error-app-tag')).toEqual(['timeout']);

  expect(textOf(await user.call('get_config', { source: 'running' }), 'host')).toEqual(['1']);
  await client.settled();
  expect([await bridge.flows(), await creators(client)]).toEqual([[line(1)], { 'flow=h1': [tag] }]);
});
