// Changes under traffic on a private Open vSwitch, each with a control run that shows that loss would be seen.
// Usage: npm run demo -- [--picture FILE]
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { pictureOf } from './picture.js';
import { showRollout } from './rollout.js';
import { showUpgrade } from './upgrade.js';

const { values } = parseArgs({ options: { picture: { type: 'string' } } });
const ofUpgrade = await showUpgrade();
const { runs, failure: ofRollout } = await showRollout();
const failure = ofUpgrade || ofRollout;
if (values.picture && !failure) writeFileSync(values.picture, pictureOf(runs));
console.log(failure ? `\nFAILED: ${failure}` : '\nThe upgrade and the rollout lost no packet.');
process.exitCode = failure ? 1 : 0;
