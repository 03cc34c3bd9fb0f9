// What transports, bridges and the simulator build on. It is not meant for applications.
// A transport supplies Targets to `dialTargets`, and Connections to an `Acceptor`.
export { Acceptor } from './acceptor.js';
export { BridgeReceiver, type Passage } from './bridging/bridge-receiver.js';
export type { BridgeSender } from './bridging/bridge-sender.js';
export type { Gateway, Numbering, Relaying } from './bridging/gateway.js';
export type { LeafPicker } from './bridging/leaf-picker.js';
export type { LeafStream } from './bridging/leaf-stream.js';
export type { BusTap } from './bus/compat/tap.js';
export { dialTargets } from './dial.js';
export { type InspectedLink, type Inspector, inspectorOf } from './inspector.js';
export { openGateway, stateOf } from './mesh.js';
export { IdPolicy } from './policy/id-policy.js';
export { checkPeerOptions } from './policy/options.js';
export type { Target } from './remote/target.js';
export { invalidUrl, parseUrl, publicUrl, urlList } from './remote/url.js';
export type { Entry as HeldEntry } from './state/entry.js';
export type { EntryObserver, State } from './state/state.js';
export { decodeValue, encodeValue } from './state/value.js';
