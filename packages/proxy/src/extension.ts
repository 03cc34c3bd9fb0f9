// What transports, bridges and the simulator build on. It is not meant for applications.
export * from './remote/extension.js';
export type { Exit } from './bridging/exit.js';
export { Gateway, type GatewayEvents, type Numbering } from './bridging/gateway.js';
export type { Inlet } from './bridging/inlet.js';
export type { Overlap } from './bridging/overlap.js';
export { type Check, checkFor, type Verdict } from './flow/message-check.js';
export { checkPeerOptions } from './mesh/options.js';
export { Crossing } from './routing/crossing.js';
