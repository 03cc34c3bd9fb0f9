export { fromMessagePort } from '@chanmesh/link';
export type { Proxy } from '@chanmesh/proxy';
export { type Connectable, connectRemote } from './connect-remote.js';
export { dial, type DialOptions } from './dial.js';
export { listen, type Listener } from './listen/listen.js';
export type { ListenOptions, Origins } from './listen/options.js';
export { fromChildProcess, fromDuplex, fromStdio, type StreamPair } from './streams.js';
export { tuneForLargeMessages } from './tuning/tuning.js';
