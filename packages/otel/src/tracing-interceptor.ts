import type { Id, MessageHeaders } from '@chanmesh/router';
import type { Interceptor } from '@chanmesh/router/extension';
import {
  type Context,
  context,
  isSpanContextValid,
  type Link,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  trace,
  type TracerProvider,
} from '@opentelemetry/api';
import { attempt } from './attempt.js';
import { describeSpan, type SpanDescription } from './conventions.js';
import { runInSpan } from './run-in-span.js';
import type { SpanNames } from './span-names.js';
import type { TraceHeaders } from './trace-headers.js';

/** Puts a span around each send and each handler, under the right parent. */
export class TracingInterceptor implements Interceptor {
  constructor(
    private readonly provider: TracerProvider,
    private readonly traceHeaders: TraceHeaders,
    private readonly names: SpanNames,
  ) {}

  send<Result>(
    operation: 'publish' | 'send' | 'call',
    id: Id,
    headers: MessageHeaders | undefined,
    proceed: (headers: MessageHeaders | undefined) => Result,
  ): Result {
    if (isHousekeeping(id)) return proceed(headers);
    const parent = this.parentOfSend(headers);
    const { span, scope } = this.start(describeSpan(operation, id, this.names.patternFor(id)), parent);
    return runInSpan(scope, span, () => {
      const result = proceed(this.traceHeaders.write(scope, headers));
      if (operation === 'send' && result === false)
        attempt('mark a span', () => span?.setAttribute('chanmesh.refused', true));
      return result;
    });
  }

  handle<Result>(
    operation: 'process' | 'receive' | 'serve',
    attached: Id,
    id: Id,
    headers: MessageHeaders | undefined,
    proceed: () => Result,
  ): Result {
    if (isHousekeeping(id)) return proceed();
    // Only the handler of a local message runs in its sender's context, if in any.
    const base = id.member === 'local' && operation !== 'receive' ? context.active() : ROOT_CONTEXT;
    const parent = this.traceHeaders.read(headers, base);
    const sender = operation === 'serve' ? undefined : spanIn(parent);
    const description = describeSpan(operation, id, this.names.patternFor(id, attached));
    const { span, scope } = this.start(description, parent, sender && [{ context: sender }]);
    return runInSpan(scope, span, proceed);
  }

  /** The active span. Without one, a trace in headers that were passed on by hand goes on. */
  private parentOfSend(headers: MessageHeaders | undefined): Context {
    const active = context.active();
    if (!headers || spanIn(active)) return active;
    const passedOn = spanIn(this.traceHeaders.read(headers, ROOT_CONTEXT));
    return passedOn ? trace.setSpanContext(active, passedOn) : active;
  }

  /** If no span can be started, the trace goes on from `parent`. */
  private start(
    { name, kind, attributes }: SpanDescription,
    parent: Context,
    links?: Link[],
  ): { span: Span | undefined; scope: Context } {
    // The tracer is not kept, because the global provider may be replaced.
    const span = attempt('start a span', () =>
      this.provider.getTracer('chanmesh').startSpan(name, { kind, attributes, links }, parent),
    );
    return { span, scope: span ? trace.setSpan(parent, span) : parent };
  }
}

function spanIn(scope: Context): SpanContext | undefined {
  const span = trace.getSpanContext(scope);
  return span && isSpanContextValid(span) ? span : undefined;
}

/** Mounts may have put any prefix before the mesh's own ids. */
function isHousekeeping({ kind, value }: Id): boolean {
  return kind === 'path' && (value as string).includes('/chanmesh/');
}
