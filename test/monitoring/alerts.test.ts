import { expect, test } from 'vitest';
import { fileWith } from '../support/cli.js';
import { ALERTS, alertRules, dashboardQueries, promtool } from './support.js';

const MEMBER = 'instance="a"';
const SWITCH = `${MEMBER},node="openflow:1",name="leaf1"`;
const PORT = `${SWITCH},port="1"`;

/**
 * For each series, its value or its growth per minute: first while all is well, and then while the alert should fire.
 */
type Case = Record<string, [well: string, due: string]>;

const alarms = (raised: string): Case =>
  Object.fromEntries(
    ['controller', 'switch', 'window'].map((of) => [
      `flowkeeper_${of}_alarms{${MEMBER}}`,
      ['0', of === raised ? '1' : '0'],
    ]),
  );

const CASES: Record<string, Case[]> = {
  FlowkeeperDown: [{ [`up{${MEMBER}}`]: ['1', '0'] }],
  FlowkeeperCannotStore: ['store_writable', 'in_touch'].map((name) => ({
    [`flowkeeper_${name}{${MEMBER}}`]: ['1', '0'],
  })),
  FlowkeeperAlarm: ['controller', 'switch', 'window'].map(alarms),
  FlowkeeperUpgradeNotEnded: [{ [`flowkeeper_upgrade_in_progress{${MEMBER}}`]: ['0', '1'] }],
  FlowkeeperSwitchDisconnected: [
    {
      [`flowkeeper_switch_connected{${SWITCH}}`]: ['1', '0'],
      [`flowkeeper_switch_connected{${SWITCH.replace('"a"', '"b"')}}`]: ['0', '0'],
    },
  ],
  FlowkeeperSwitchHeld: [
    {
      [`flowkeeper_switches{${MEMBER},phase="held"}`]: ['0', '1'],
      [`flowkeeper_switches{${MEMBER},phase="live"}`]: ['1', '0'],
    },
  ],
  FlowkeeperEntriesNotInstalled: [
    {
      [`flowkeeper_entries{${SWITCH},state="failed"}`]: ['0', '1'],
      [`flowkeeper_entries{${SWITCH},state="installed"}`]: ['5', '4'],
    },
  ],
  FlowkeeperStatisticsStale: [{ [`flowkeeper_statistics_current{${SWITCH},kind="flow"}`]: ['1', '0'] }],
  FlowkeeperLinkDown: [{ [`flowkeeper_link_up{${PORT}}`]: ['1', '0'] }],
  FlowkeeperLinkContradicted: [{ [`flowkeeper_link_contradicted{${PORT}}`]: ['0', '1'] }],
  FlowkeeperPortSaturated: [
    {
      [`flowkeeper_port_transmit_bytes_total{${PORT}}`]: ['+5100', '+5700'],
      [`flowkeeper_port_speed_bytes{${PORT}}`]: ['100', '100'],
    },
  ],
  FlowkeeperPortErrors: ['receive', 'transmit'].map((way) => ({
    [`flowkeeper_port_${way}_errors_total{${PORT}}`]: ['+30', '+90'],
  })),
};

/** One run of promtool takes all cases, each under a job of its own. */
function ruleTest(isDue: boolean): object {
  const valuesOf = (value: string): string => `${value.startsWith('+') ? `0${value}` : `${value}+0`}x70`;
  const cases = Object.entries(CASES)
    .flatMap(([alert, some]) => some.map((series) => ({ alert, series })))
    .map((each, index) => ({ ...each, job: `job="${each.alert === 'FlowkeeperDown' ? 'flowkeeper' : index}"` }));
  return {
    interval: '1m',
    input_series: cases.flatMap(({ series, job }) =>
      Object.entries(series).map(([name, values]) => ({
        series: name.replace('{', `{${job},`),
        values: valuesOf(values[Number(isDue)]),
      })),
    ),
    promql_expr_test: [
      {
        expr: 'count by (alertname, job) (ALERTS{alertstate="firing"})',
        eval_time: '65m',
        exp_samples: isDue
          ? cases.map(({ alert, job }) => ({ labels: `{alertname="${alert}",${job}}`, value: 1 }))
          : [],
      },
    ],
  };
}

test('every alert is valid, fires when it is due, and is silent otherwise', () => {
  promtool(['check', 'rules', '--lint-fatal', ALERTS]);
  expect(alertRules().map(({ alert }) => alert)).toEqual(Object.keys(CASES));
  promtool(['test', 'rules', fileWith('tests.yaml', { rule_files: [ALERTS], tests: [false, true].map(ruleTest) })]);
});

test("the dashboard's queries are valid PromQL", () => {
  const rules = dashboardQueries().panels.map((query, index) => ({
    record: `panel:${index}`,
    expr: query.replaceAll('$__rate_interval', '1m').replaceAll('$node', '.*'),
  }));
  expect(rules).not.toEqual([]);
  promtool(['check', 'rules', fileWith('panels.yaml', { groups: [{ name: 'panels', rules }] })]);
});
