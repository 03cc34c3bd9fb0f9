export { cbor } from './codec/cbor.js';
export type { Codec } from './codec/codec.js';
export { json } from './codec/json.js';
export type { Connection, ConnectionEvents, ConnectionInfo } from './connection.js';
export type { Transform } from './transform/transform.js';
