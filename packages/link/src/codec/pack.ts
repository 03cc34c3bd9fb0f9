// A pack is a self-contained run of encoded messages: its origin encodes it once, and relays forward or slice it.
export { Unreadable } from '@chanmesh/router/base';
export type { PayloadLimits } from './limits.js';
export { stripHeaders } from './pack-headers.js';
export { isWholePack, largestInPack, slicePack } from './pack-items.js';
export { PackIndex } from './pack-index.js';
export { Packer } from './packer.js';
export { resolveCodec } from './resolve-codec.js';
export { footprintOfPack, unpack } from './unpack.js';
