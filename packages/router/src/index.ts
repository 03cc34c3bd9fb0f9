export type { StandardSchemaV1 } from '@standard-schema/spec';
export type { AbortOptions } from './channels/abortable.js';
export type { Message, Receiver, ReceiverOptions } from './channels/receiver.js';
export { select, type Selected } from './channels/select.js';
export type { Sender, SenderOptions, SendOptions } from './channels/sender.js';
export type { Tap, TapOptions } from './tap.js';
export type { ReceivingEnd, SubscribeOptions, Subscription } from './channels/subscription.js';
export type { BindEvent } from './core/bind-events.js';
export type { BufferOptions, Overflow } from './core/buffered-sink.js';
export { broadcast, byKey, type Candidate, type Dispatch, random, roundRobin } from './dispatch.js';
export { ChanmeshError, type ErrorCode, type ErrorDetails } from './errors.js';
export type { HeaderOptions, MessageHeaders } from './headers.js';
export {
  intId,
  type IntKind,
  msgId,
  type MsgIdKind,
  type MsgKind,
  strId,
  type StrKind,
} from './ids/builtin.js';
export type { From, Id, IdOptions, Kind, Member, Scope } from './ids/id.js';
export { defineIdKind, type IdKind, type IdKindDefinition } from './ids/kind.js';
export { pathId, type PathKind } from './ids/path.js';
export { type PathParamName, type PathParams, pathTemplate, type PathTemplate } from './ids/path-template.js';
export { type Address, Router, type RouterOptions } from './router.js';
export type { RouterStats } from './stats.js';
export { FaultRaiser } from './logging/fault-raiser.js';
export { Logger, LogSink, type LogSinkOptions } from './logging/logging.js';
export type {
  Fault,
  LinkEvent,
  LogRecord,
  PeerInfo,
  Priority,
  SystemIds,
  SystemKind,
} from './system/system-ids.js';
export type { CloseOptions } from './abort-watch.js';
export type { RetryOptions } from './core/retries.js';
