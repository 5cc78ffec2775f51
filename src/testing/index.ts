// The exports of `flowkeeper/testing`. Each is a promise to keep it working, so add one only with care.
export { SimulatedSwitch } from './simulated-switch.js';
