// A learning switch that uses only the event stream and RESTCONF. It suits networks without loops.
// Start the controller with --table-miss, then: node docs/examples/learning-switch.mjs [http://127.0.0.1:8181]
import { setTimeout as sleep } from 'node:timers/promises';

const rests = `${process.argv[2] ?? 'http://127.0.0.1:8181'}/rests`;
const LLDP = 0x88cc;
const RETRY_MS = 500;
/** The controller sends a comment every 30 s, so a longer silence means that its host is gone. */
const SILENCE_MS = 75_000;
/** By switch and MAC address, the port where that address was last seen. */
const ports = new Map();

async function send(method, path, body) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(rests + path, { method, headers, body: JSON.stringify(body) });
  if (!response.ok) console.error(`${method} ${path}: ${await response.text()}`);
}

const mac = (bytes) => bytes.toString('hex').replace(/..(?=.)/g, '$&:');
const outputTo = (port) => [{ order: 0, 'output-action': { 'output-node-connector': port } }];

async function onPacket({ ingress, payload }) {
  const frame = Buffer.from(payload, 'base64');
  if (frame.length < 14 || frame.readUInt16BE(12) === LLDP) return;
  const [, node, inPort] = /node-connector\[id='(openflow:\d+):(\w+)'\]/.exec(ingress);
  const [destination, source] = [mac(frame.subarray(0, 6)), mac(frame.subarray(6, 12))];
  ports.set(`${node} ${source}`, inPort);
  const outPort = ports.get(`${node} ${destination}`);
  if (outPort) {
    // Matching the source too keeps packets from unknown hosts coming here.
    const id = `${source}-${destination}`;
    const addresses = { 'ethernet-source': { address: source }, 'ethernet-destination': { address: destination } };
    const instruction = [{ order: 0, 'apply-actions': { action: outputTo(outPort) } }];
    const flow = {
      id,
      priority: 10,
      'idle-timeout': 300,
      match: { 'in-port': inPort, 'ethernet-match': addresses },
      instructions: { instruction },
    };
    // The flow leaves config when it expires, and does not wait for the commit of an upgrade.
    const path = `/data/opendaylight-inventory:nodes/node=${node}/table=0/flow=${id}?transient=true&now=true`;
    await send('PUT', path, { flow: [flow] });
  }
  const input = {
    node: `/opendaylight-inventory:nodes/node[id='${node}']`,
    ingress,
    payload,
    action: outputTo(outPort ?? 'FLOOD'),
  };
  await send('POST', '/operations/packet-processing:transmit-packet', { input });
}

async function follow() {
  const url = `${rests}/streams/json/NETCONF?filter=/packet-processing:packet-received`;
  const silent = new AbortController();
  const watchdog = setTimeout(() => silent.abort(new Error('the stream has fallen silent')), SILENCE_MS);
  try {
    const stream = await fetch(url, { signal: silent.signal });
    if (!stream.ok) throw new Error(await stream.text());
    console.log('learning');
    let unfinished = '';
    for await (const text of stream.body.pipeThrough(new TextDecoderStream())) {
      watchdog.refresh();
      const lines = (unfinished + text).split('\n');
      unfinished = lines.pop();
      for (const line of lines.filter((each) => each.startsWith('data: ')))
        await onPacket(JSON.parse(line.slice(6))['ietf-restconf:notification']['packet-processing:packet-received']);
    }
    throw new Error('the stream has ended');
  } finally {
    clearTimeout(watchdog);
  }
}

// The flows are in config and the addresses are in `ports`, so nothing has to be replayed when the controller returns.
for (let lastCause; ; await sleep(RETRY_MS)) {
  const cause = await follow().catch((error) => error.cause?.message ?? error.message);
  if (cause !== lastCause) console.error(`reconnecting: ${cause}`);
  lastCause = cause;
}
