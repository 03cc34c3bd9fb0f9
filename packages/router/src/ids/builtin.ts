import type { Id, IdOptions, Kind } from './id.js';
import { createKind, type IdKind, type KindRules, makeId, registerKind } from './kind.js';

/** The kind of `intId`, as in `Router<IntKind>`. */
export type IntKind = Kind<'int', number>;
/** The kind of `strId`, as in `Router<StrKind>`. */
export type StrKind = Kind<'str', string>;
/** The kind of `msgId`, as in `Router<MsgKind>`. A family or tag is a safe integer or a string. */
export type MsgKind = Kind<'msg', { readonly family: number | string; readonly tag: number | string }>;

/** Ids that are safe integers. */
export const intId: IdKind<IntKind> = createKind<IntKind>({
  name: 'int',
  parse(value) {
    if (!Number.isSafeInteger(value)) throw new TypeError('it must be a safe integer');
    return value === 0 ? 0 : (value as number);
  },
  format: String,
});

/** Ids that are strings, in which no character is special. */
export const strId: IdKind<StrKind> = createKind<StrKind>({
  name: 'str',
  parse(value) {
    if (typeof value !== 'string' || value === '') throw new TypeError('it must be a non-empty string');
    return value;
  },
  format: (value) => value,
});

function msgPart(name: string, part: unknown): number | string {
  if (typeof part === 'string' || Number.isSafeInteger(part))
    return part === 0 ? 0 : (part as number | string);
  throw new TypeError(`its ${name} must be a safe integer or a string`);
}

const msgRules: KindRules<MsgKind> = {
  name: 'msg',
  parse(value) {
    const { family, tag } = (value ?? {}) as Record<string, unknown>;
    return Object.freeze({ family: msgPart('family', family), tag: msgPart('tag', tag) });
  },
  format: ({ family, tag }) => `${JSON.stringify(family)}:${JSON.stringify(tag)}`,
};

/** The type of `msgId`, which takes an id's two parts apart as well as together. */
export interface MsgIdKind extends IdKind<MsgKind> {
  /** Each part is a safe integer or a string; anything else throws `ERR_INVALID_ID`. */
  <T = unknown>(family: number | string, tag: number | string, options?: IdOptions<T>): Id<T, MsgKind>;
}

/** Ids made of a message family and a tag within it: `msgId(family, tag)` or `msgId({ family, tag })`. */
export const msgId: MsgIdKind = registerKind(
  msgRules,
  <T>(first: unknown, second?: unknown, third?: IdOptions<T>): Id<T, MsgKind> =>
    typeof first === 'object'
      ? makeId(msgRules, first, second as IdOptions<T> | undefined)
      : makeId(msgRules, { family: first, tag: second }, third),
);
