import type { Id, IdOptions, Kind, PathKind } from '@chanmesh/router';
import { ChanmeshError, checkKeys, printable } from '@chanmesh/router/base';
import { IF_IT_TRANSFORMS } from '@chanmesh/router/extension';

type AnySchema = NonNullable<IdOptions['schema']>;
type Outcome = Awaited<ReturnType<AnySchema['~standard']['validate']>>;

/** A Standard Schema validator, such as one from zod or valibot. */
export interface Schema<Input = unknown, Output = Input> {
  /** What the Standard Schema specification has every validator provide. */
  readonly '~standard': Omit<NonNullable<IdOptions<Output>['schema']>['~standard'], 'types'> & {
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** The schemas of a call. A value that fails one rejects the call with `ERR_SCHEMA`. */
export interface CallSchemas<Args, Result, SentArgs = Args, SentResult = Result> {
  /** Checked by the server, before the handler runs. */
  readonly args?: Schema<SentArgs, Args>;
  /** Checked by the caller. */
  readonly result?: Schema<SentResult, Result>;
}

/**
 * What a caller and a server share: an id, and the types of the arguments and the result as they arrive.
 * The `Sent` types differ from those only where a schema transforms its input.
 */
export class CallDefinition<Args, Result, Address = string, SentArgs = Args, SentResult = Result> {
  /** @internal Made by `defineCall`. */
  constructor(id: Address, schemas: CallSchemas<Args, Result, SentArgs, SentResult>) {
    this.id = id;
    this.args = schemas.args;
    this.result = schemas.result;
    Object.freeze(this);
  }

  /** The id that it is served and called on, as it was given. */
  readonly id: Address;
  /** The schema of the arguments, which the server applies. */
  readonly args: Schema<SentArgs, Args> | undefined;
  /** The schema of the result, which the caller applies. */
  readonly result: Schema<SentResult, Result> | undefined;

  /** The same call under another id: where a mount shows it, or one that a server's pattern matches. */
  at<Other>(id: Other): CallDefinition<Args, Result, Other, SentArgs, SentResult> {
    return new CallDefinition(id, this);
  }
}

/** Also true of one made by another copy of this package. */
export function isDefinition(value: unknown): value is CallDefinition<unknown, unknown, unknown> {
  return (
    typeof value === 'object' &&
    value !== null &&
    'id' in value &&
    'args' in value &&
    'at' in value &&
    typeof value.at === 'function'
  );
}

/** A definition, or just an id. The type and schema of an id are those of the arguments. */
export type Callable<Args, Result, K extends Kind = PathKind, SentArgs = Args, SentResult = Result> =
  CallDefinition<Args, Result, Id<unknown, K> | K['value'], SentArgs, SentResult> | Id<Args, K> | K['value'];

/** Gives a call its types, as type arguments or from schemas. */
export function defineCall<Args = unknown, Result = unknown, SentArgs = Args, SentResult = Result>(
  id: string,
  schemas?: CallSchemas<Args, Result, SentArgs, SentResult>,
): CallDefinition<Args, Result, string, SentArgs, SentResult>;
/** The same, on an id that is not a bare string. */
export function defineCall<
  Args = unknown,
  Result = unknown,
  Address = Id<unknown, PathKind>,
  SentArgs = Args,
  SentResult = Result,
>(
  id: Address,
  schemas?: CallSchemas<Args, Result, SentArgs, SentResult>,
): CallDefinition<Args, Result, Address, SentArgs, SentResult>;
export function defineCall(
  id: unknown,
  schemas: CallSchemas<unknown, unknown> = {},
): CallDefinition<unknown, unknown, unknown> {
  checkKeys('the schemas of defineCall', schemas, ['args', 'result']);
  for (const part of ['args', 'result'] as const) {
    if (schemas[part] !== undefined && typeof schemas[part]?.['~standard']?.validate !== 'function') {
      const message = `${part} must be a Standard Schema validator, such as one from zod or valibot.`;
      throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
    }
  }
  return new CallDefinition(id, schemas);
}

/** The value as `schema` gives it back, or a promise of that. Fails with `ERR_SCHEMA`. `ofId` if it is an id's schema. */
export function conform(
  schema: AnySchema,
  value: unknown,
  part: 'arguments' | 'result',
  id: Id,
  ofId = false,
): unknown {
  const unwrap = (outcome: Outcome): unknown => {
    if (!outcome.issues) return outcome.value;
    const problems = outcome.issues.slice(0, 3).map(({ path, message }) => {
      const place = path?.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
      return printable((place ? `${place}: ${message}` : message).slice(0, 300));
    });
    const message = `The schema of ${id.toString()} refuses the ${part} (${problems.join('; ')}).${ofId ? ` ${IF_IT_TRANSFORMS}` : ''}`;
    throw new ChanmeshError('ERR_SCHEMA', message, { id: id.toString() });
  };
  const outcome = schema['~standard'].validate(value);
  return isThenable(outcome) ? outcome.then(unwrap) : unwrap(outcome);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}
