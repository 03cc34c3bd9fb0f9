// For the packages that build on calls, or bridge them to another system's requests. Applications need none of it.
export { checkCallOptions } from './calling/call-options.js';
export { CallRelay } from './calling/call-relay.js';
export {
  type CallEnvelope,
  cancelledCall,
  makeCall,
  makeFailure,
  makeReply,
  makeReset,
  makeUntaken,
  malformed,
  parsePlainCall,
  parsePlainReply,
  type PlainCall,
  type PlainReply,
  type ReplyEnvelope,
} from './wire/envelope.js';
export { errorToWire, type WireError } from './wire/wire-error.js';
