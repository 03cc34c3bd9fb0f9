export type { CallOptions } from './calling/call-options.js';
export { call } from './calling/call.js';
export { callAll, type CallAllOptions } from './calling/call-all.js';
export type { CallOutcome } from './calling/survey.js';
export { channel, type ChannelEnds, type SendEnd } from './channels/channel.js';
export type { ChannelOptions } from './channels/settings.js';
export {
  type Callable,
  defineCall,
  type CallDefinition,
  type CallSchemas,
  type Schema,
} from './definition.js';
export type { CallContext } from './serving/invocation.js';
export { type CallHandler, type CallServer, serve, type ServeOptions } from './serving/serve.js';
