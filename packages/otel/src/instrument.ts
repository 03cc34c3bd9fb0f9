import type { Kind, MessageHeaders, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError, checkKeys } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import {
  context,
  propagation,
  ROOT_CONTEXT,
  type TextMapPropagator,
  trace,
  type TracerProvider,
} from '@opentelemetry/api';
import { SpanNames, type SpanPatterns } from './span-names.js';
import { TraceHeaders } from './trace-headers.js';
import { TracingInterceptor } from './tracing-interceptor.js';

/** The options of `instrument`. */
export interface InstrumentOptions<K extends Kind = PathKind> {
  /** What stands for an id in the names of spans. Other ids are folded, so that `/orders/7` becomes `/orders/*`. */
  readonly patterns?: SpanPatterns<K>;
  /** Default: the global one, also if it is registered later. */
  readonly tracerProvider?: TracerProvider;
  /** Writes and reads the headers that carry a trace. Default: the global one, also if it is registered later. */
  readonly propagator?: TextMapPropagator;
}

/** The tracing of one router. */
export interface Tracing extends Disposable {
  /** Runs `task` in the trace and with the baggage that a message's headers carry, or in none. Gives what it returns. */
  within<Result>(headers: MessageHeaders | undefined, task: () => Result): Result;
  /** Makes no more spans, and adds no more headers. Spans that have begun end as they would have. */
  close(): void;
}

/**
 * Gives a router's publishes, sends, calls and handlers OpenTelemetry spans, and carries traces in their headers.
 * Throws `ERR_INVALID_ARGUMENT` if the router is instrumented already.
 */
export function instrument<K extends Kind>(
  router: Router<K>,
  options: InstrumentOptions<NoInfer<K>> = {},
): Tracing {
  const port = portOf(router);
  checkKeys('the options of instrument', options, ['patterns', 'tracerProvider', 'propagator']);
  const { patterns = [], tracerProvider = trace, propagator = propagation } = options;
  checkMethods('tracerProvider', tracerProvider, ['getTracer']);
  checkMethods('propagator', propagator, ['inject', 'extract']);

  const names = new SpanNames(port.kind, patterns as SpanPatterns<Kind>);
  const traceHeaders = new TraceHeaders(propagator);
  const close = port.intercept(new TracingInterceptor(tracerProvider, traceHeaders, names));
  return {
    within: (headers, task) => context.with(traceHeaders.read(headers, ROOT_CONTEXT), task),
    close,
    [Symbol.dispose]: close,
  };
}

function checkMethods(option: string, given: unknown, methods: readonly string[]): void {
  const missing = methods.find(
    (name) => typeof (given as Record<string, unknown> | null)?.[name] !== 'function',
  );
  if (missing) throw new ChanmeshError('ERR_INVALID_ARGUMENT', `${option} must have the method ${missing}.`);
}
