import type { StandardSchemaV1 } from '@standard-schema/spec';

/** Names a kind of id, and its values, for the type checker. */
export interface Kind<Name extends string = string, Value = unknown> {
  readonly name: Name;
  readonly value: Value;
}

/** Whom an id may bind with: anyone, peers in this router only, or peers in other routers only. */
export type Scope = 'global' | 'local' | 'remote';

/** Whether the other end is in this router or in another. */
export type Member = 'local' | 'remote';

export interface IdOptions<T = unknown> {
  readonly scope?: Scope;
  /** A name for the payload type. Two different names never bind. */
  readonly type?: string;
  /** Checks what arrives over a link, and gives the payload its type. */
  readonly schema?: StandardSchemaV1<unknown, T>;
}

/** An immutable address for messages of type `T`. */
export class Id<out T = unknown, out K extends Kind = Kind> {
  /** The name of its kind; `'sys'` for a system id. */
  readonly kind: K['name'];
  readonly value: K['value'];
  /** Whether it has wildcards, and so can only receive. */
  readonly isPattern: boolean;
  readonly scope: Scope;
  readonly type: string | undefined;
  readonly schema: StandardSchemaV1<unknown, T> | undefined;
  readonly member: Member;
  readonly #text: string;

  /** @internal Ids are made by their kind. */
  constructor(
    kind: K['name'],
    value: K['value'],
    text: string,
    isPattern: boolean,
    options: IdOptions<T>,
    member: Member,
  ) {
    this.kind = kind;
    this.value = value;
    this.isPattern = isPattern;
    this.scope = options.scope ?? 'global';
    this.type = options.type;
    this.schema = options.schema;
    this.member = member;
    this.#text = text;
    Object.freeze(this);
  }

  /** Equal for two ids of one kind exactly when their values are equal. */
  toString(): string {
    return this.#text;
  }
}

/** The same address with other options, as seen from `member`. */
export function restamp<T, K extends Kind>(
  id: Id<unknown, K>,
  options: IdOptions<T>,
  member: Member,
): Id<T, K> {
  return new Id<T, K>(id.kind, id.value, id.toString(), id.isPattern, options, member);
}
