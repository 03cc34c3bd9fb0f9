import type { StandardSchemaV1 } from '@standard-schema/spec';

/** Names a kind of id, and its values, for the type checker. */
export interface Kind<Name extends string = string, Value = unknown> {
  /** Its name, such as `'path'`. */
  readonly name: Name;
  /** The type of its ids' values. */
  readonly value: Value;
}

/** Whom an id may bind with: anyone, peers in this router only, or peers in other routers only. */
export type Scope = 'global' | 'local' | 'remote';

/** Whether the other end is in this router or in another. */
export type Member = 'local' | 'remote';

/** The last argument of every kind of id. An unknown key throws `ERR_INVALID_ARGUMENT`. */
export interface IdOptions<T = unknown> {
  /** Whom the id binds with; both ends must allow it. Default `'global'`. */
  readonly scope?: Scope;
  /** A name for the payload type. Two different names never bind. */
  readonly type?: string;
  /** Checks what arrives over a link, and gives the payload its type. */
  readonly schema?: StandardSchemaV1<unknown, T>;
}

/** Who sent a message from another router. */
export interface From {
  /** The random name that the sender's router gave itself, as `meshNameOf` tells it. It is a claim. */
  readonly router: string;
  /** The `name` option of the sender's router. It is a claim too. */
  readonly name?: string;
  /** What `authenticate` said of the link by which the message entered, if that has been shared with this router. */
  readonly identity?: string;
}

let claim: (id: Id, from: From) => boolean;

/** An immutable address for messages of type `T`. */
export class Id<out T = unknown, out K extends Kind = Kind> {
  /** The name of its kind; `'sys'` for a system id. */
  readonly kind: K['name'];
  /** The canonical value, such as the path. It is deeply frozen. */
  readonly value: K['value'];
  /** Whether it has wildcards, and so can only receive. */
  readonly isPattern: boolean;
  /** Whom it may bind with. Default `'global'`. */
  readonly scope: Scope;
  /** The name of its payload type, if it was given one. */
  readonly type: string | undefined;
  /** What checks the messages that come to it over a link, if it was given one. */
  readonly schema: StandardSchemaV1<unknown, T> | undefined;
  /** On the id that comes with a message or a listing: where the other end is. Else `'local'`. */
  readonly member: Member;
  readonly #text: string;
  #from: From | undefined;

  static {
    claim = (id, from) => (id.#from ??= from) === from;
  }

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

  /** On the id that comes with a message of another router: who sent it. It plays no part in comparing or printing. */
  get from(): From | undefined {
    return this.#from && Object.freeze(this.#from);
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

/** The id for a message that `from` has sent. A remote id that has no sender yet gets this one, which spares a copy. */
export function withSender(id: Id, from: From): Id {
  if (id.member === 'remote' && claim(id, from)) return id;
  const copy = restamp(id, id, 'remote');
  claim(copy, from);
  return copy;
}

const jobs = new WeakSet<Id>();

/** A copy of a remote sender's id, marked as that of one which picks a receiver for each message. */
export function asJob(id: Id): Id {
  const copy = restamp(id, id, 'remote');
  jobs.add(copy);
  return copy;
}

export function isJob(id: Id): boolean {
  return jobs.has(id);
}
