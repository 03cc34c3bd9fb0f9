import { type Context, context, type Span } from '@opentelemetry/api';
import { attempt } from './attempt.js';
import { recordFailure } from './conventions.js';

/** Runs `task` in `scope`, and ends `span` once it has returned, thrown or settled. Its outcome passes through. */
export function runInSpan<Result>(scope: Context, span: Span | undefined, task: () => Result): Result {
  if (!span) return context.with(scope, task);
  const end = <Value>(value: Value): Value => {
    attempt('end a span', () => span.end());
    return value;
  };
  const fail = (thrown: unknown): never => {
    attempt('record an error', () => recordFailure(span, thrown));
    throw end(thrown);
  };
  return context.with(scope, () => {
    try {
      const result = task();
      // A new promise, so that a rejection which nobody handles is still reported, and a lazy thenable runs once.
      return isThenable(result) ? (Promise.resolve(result).then(end, fail) as Result) : end(result);
    } catch (thrown) {
      return fail(thrown);
    }
  });
}

function isThenable(value: unknown): boolean {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}
