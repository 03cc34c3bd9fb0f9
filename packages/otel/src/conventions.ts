// What OpenTelemetry's semantic conventions for messaging, RPC and errors ask of a span.
import type { Id } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import { type Attributes, type Span, SpanKind, SpanStatusCode } from '@opentelemetry/api';

const SYSTEM = 'chanmesh';
/** Stands for a value that is not one of a known few. */
const OTHER = '_OTHER';

const MESSAGING = {
  publish: { type: 'send', kind: SpanKind.PRODUCER },
  send: { type: 'send', kind: SpanKind.PRODUCER },
  process: { type: 'process', kind: SpanKind.CONSUMER },
  receive: { type: 'receive', kind: SpanKind.CLIENT },
} as const;

export type Operation = keyof typeof MESSAGING | 'call' | 'serve';

export interface SpanDescription {
  readonly name: string;
  readonly kind: SpanKind;
  readonly attributes: Attributes;
}

export function describeSpan(operation: Operation, id: Id, pattern: string | undefined): SpanDescription {
  const concrete = id.toString();
  if (operation === 'call' || operation === 'serve') {
    const attributes: Attributes = { 'rpc.system.name': SYSTEM, 'rpc.method': pattern ?? OTHER };
    if (pattern !== concrete) attributes['rpc.method_original'] = concrete;
    const kind = operation === 'call' ? SpanKind.CLIENT : SpanKind.SERVER;
    return { name: pattern ?? SYSTEM, kind, attributes };
  }
  const { type, kind } = MESSAGING[operation];
  const attributes: Attributes = {
    'messaging.system': SYSTEM,
    'messaging.operation.name': operation,
    'messaging.operation.type': type,
    'messaging.destination.name': concrete,
  };
  if (pattern === undefined) return { name: operation, kind, attributes };
  attributes['messaging.destination.template'] = pattern;
  return { name: `${operation} ${pattern}`, kind, attributes };
}

export function recordFailure(span: Span, thrown: unknown): void {
  const { code, name, stack } = Object(thrown) as Record<string, unknown>;
  const type = [code, name].find(isText) ?? OTHER;
  const message = messageOf(thrown);
  span.setAttribute('error.type', type);
  span.setStatus({ code: SpanStatusCode.ERROR, message });
  span.recordException({ name: type, message, stack: isText(stack) ? stack : undefined });
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}
