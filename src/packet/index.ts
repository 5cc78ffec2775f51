// The exports of `flowkeeper/packet`. Each is a promise to keep it working, so add one only with care.
export { EtherType, IpProtocol } from '../openflow/constants.js';
export { decodeFrame } from './decode.js';
export { encodeFrame } from './encode.js';
export type {
  ArpHeader,
  DecodedFrame,
  EthernetHeader,
  FrameFault,
  FrameInit,
  IcmpHeader,
  Ipv4Header,
  Ipv6Extension,
  Ipv6Header,
  TcpHeader,
  UdpHeader,
  VlanTag,
} from './headers.js';
export { TcpFlag } from './headers.js';
