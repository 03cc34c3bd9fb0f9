import type { MessageHeaders } from '@chanmesh/router';
import { checkHeaders } from '@chanmesh/router/base';
import { type Context, diag, type TextMapGetter, type TextMapPropagator } from '@opentelemetry/api';
import { attempt } from './attempt.js';

type Header = [name: string, value: string];

/** Programs behind a bridge may spell names as HTTP libraries do, as in `Traceparent`. */
const ANY_CASE: TextMapGetter<MessageHeaders> = {
  keys: (headers) => Object.keys(headers),
  get(headers, name) {
    if (Object.hasOwn(headers, name)) return headers[name];
    const wanted = name.toLowerCase();
    return Object.entries(headers).find(([other]) => other.toLowerCase() === wanted)?.[1];
  },
};

/** Carries a context in a message's headers. It never throws. */
export class TraceHeaders {
  constructor(private readonly propagator: TextMapPropagator) {}

  /** `base`, with what the headers carry. */
  read(headers: MessageHeaders | undefined, base: Context): Context {
    if (!headers) return base;
    return (
      attempt('read a trace from headers', () => this.propagator.extract(base, headers, ANY_CASE)) ?? base
    );
  }

  /** The user's headers, with as much of `context` as there is room for. Baggage is the first to be left out. */
  write(context: Context, own: MessageHeaders | undefined): MessageHeaders | undefined {
    const added = attempt('write a trace to headers', () => this.headersFor(context)) ?? [];
    while (added.length > 0) {
      try {
        return checkHeaders(Object.fromEntries([...stillTrue(own, added), ...added]));
      } catch (error) {
        diag.warn(`chanmesh left out the header ${added.pop()![0]}.`, error);
      }
    }
    return own;
  }

  private headersFor(context: Context): Header[] {
    const carrier: Record<string, string> = {};
    this.propagator.inject(context, carrier, { set: (_, name, value) => void (carrier[name] = value) });
    return Object.entries(carrier).sort(([a], [b]) => Number(a === 'baggage') - Number(b === 'baggage'));
  }
}

/** Headers that were passed on by hand may hold an earlier trace. A `tracestate` goes with its `traceparent`. */
function stillTrue(own: MessageHeaders | undefined, added: readonly Header[]): Header[] {
  if (!own) return [];
  const replaced = added.map(([name]) => name.toLowerCase());
  if (replaced.includes('traceparent')) replaced.push('tracestate');
  return Object.entries(own).filter(([name]) => !replaced.includes(name.toLowerCase()));
}
