export { bridgeNats, type NatsBridge } from './bridge-nats.js';
export type { NatsBridgeOptions, NatsLimits, NatsTimeouts } from './options.js';
