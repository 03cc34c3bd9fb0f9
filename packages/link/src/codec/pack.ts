// A pack is a self-contained run of encoded messages: its origin encodes it once, and relays forward or slice it.
export type { PayloadLimits } from './limits.js';
export { largestInPack, slicePack } from './pack-items.js';
export { Packer } from './packer.js';
export { resolveCodec } from './resolve-codec.js';
export { unpack, Unreadable } from './unpack.js';
