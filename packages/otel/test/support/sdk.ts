import { context, propagation, trace } from '@opentelemetry/api';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
  type SpanProcessor,
} from '@opentelemetry/sdk-trace-node';

/** Registers the real SDK, with its context manager and propagators, until the test is over. */
export function startSdk(...spanProcessors: SpanProcessor[]) {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter), ...spanProcessors],
  }).register();
  const all = () => exporter.getFinishedSpans();
  return {
    all,
    names: () => all().map(({ name }) => name),
    /** The one span of that name that has ended. */
    span(name: string) {
      expect(all().filter((span) => span.name === name)).toHaveLength(1);
      return all().find((span) => span.name === name)!;
    },
  };
}

/** Runs `task` in a new trace. Its span is never ended, and so is never exported. */
export function inRequest<Result>(task: (traceId: string) => Result): Result {
  return trace
    .getTracer('test')
    .startActiveSpan('request', { root: true }, (span) => task(span.spanContext().traceId));
}

export const activeTrace = () => trace.getActiveSpan()?.spanContext().traceId;

afterEach(() => {
  for (const api of [trace, context, propagation]) api.disable();
});
