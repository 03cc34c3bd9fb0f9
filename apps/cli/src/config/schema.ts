import type { Limits, Timeouts } from '@chanmesh/proxy';
import * as z from 'zod/mini';
import { CODECS, ID_KINDS, LOG_LEVELS } from '../arguments/commands.js';
import { suggestion } from '../arguments/suggestion.js';

/** An object whose unknown keys are errors, each with the nearest known key. */
function keys<Shape extends z.core.$ZodShape>(shape: Shape): z.ZodMiniObject<Shape, z.core.$strict> {
  const known = Object.keys(shape);
  return z.strictObject(shape, {
    error(issue) {
      if (issue.code !== 'unrecognized_keys') return undefined;
      return `Unknown key.${suggestion(issue.keys[0]!, known) || ` The keys here are ${known.join(', ')}.`}`;
    },
  });
}

/** A list, or one item that stands for a list of it. */
function list<Item extends z.ZodMiniType>(item: Item): z.ZodMiniType<z.output<Item>[]> {
  const wrap = (value: unknown): unknown => (value == null || Array.isArray(value) ? value : [value]);
  return z.pipe(z.transform(wrap), z.array(item));
}

/** An object, or just its `url`. */
function addressed<Entry extends z.ZodMiniType>(entry: Entry): z.ZodMiniType<z.output<Entry>> {
  const expand = (value: unknown): unknown => (typeof value === 'string' ? { url: value } : value);
  return z.pipe(z.transform(expand), entry);
}

/** An object, just its `url` or port, `true` for its defaults, or `false` for none. */
function service<Entry extends z.ZodMiniType>(
  entry: Entry,
): z.ZodMiniOptional<z.ZodMiniType<z.output<Entry> | undefined>> {
  const expand = (value: unknown): unknown => {
    if (typeof value === 'boolean') return value ? {} : undefined;
    return typeof value === 'string' || typeof value === 'number' ? { url: String(value) } : value;
  };
  return z.optional(z.pipe(z.transform(expand), z.optional(entry)));
}

const text = z.string().check(z.minLength(1, 'It is empty. Give it a value, or remove it.'));
const flag = z.optional(z.boolean());
const whole = (least: number): z.ZodMiniOptional<z.ZodMiniType<number>> =>
  z.optional(
    z.custom<number>(
      (value) => (Number.isSafeInteger(value) || value === Infinity) && value >= least,
      `It must be a whole number from ${least} up, with no quotes or unit. Times are in milliseconds.`,
    ),
  );
const count = whole(1);

const SECRET = 'A secret is not written here. Say where it is: { env: NAME } or { file: PATH }.';
const secret = z.union([keys({ env: text }), keys({ file: text })], SECRET);
const token = z.optional(z.union([secret, z.literal(false)], SECRET));

const rules = z.optional(keys({ allow: z.optional(list(text)), deny: z.optional(list(text)) }));
const filter = z.optional(keys({ inward: rules, outward: rules }));

const tlsFiles = { ca: z.optional(text), cert: z.optional(text), key: z.optional(text) };
const dialTls = keys({ ...tlsFiles, passphrase: z.optional(secret), servername: z.optional(text) });
const listenTls = keys({ ...tlsFiles, passphrase: z.optional(secret), requestCert: flag });

/** What the top level gives every link, and a link may give itself. */
const shared = {
  token,
  filter,
  relay: flag,
  shareLogs: flag,
  shareIdentities: flag,
  window: count,
  overflow: z.optional(z.enum(['wait', 'drop-oldest', 'close'])),
  heartbeat: whole(0),
  resumeTimeout: whole(0),
  limits: z.optional(
    keys({
      messageSize: count,
      nesting: count,
      ids: count,
      idLength: count,
      hops: count,
      bufferedBytes: count,
      connections: count,
      handshakes: count,
      bytesPerSecond: count,
    } satisfies Record<keyof Limits, unknown>),
  ),
  timeouts: z.optional(
    keys({ dial: count, handshake: count, write: count, drain: count, stall: count } satisfies Record<
      keyof Timeouts,
      unknown
    >),
  ),
};
const codec = z.optional(z.enum(CODECS));
const encoding = { codec, compression: flag };
const name = z.optional(text.check(z.maxLength(256, 'It can have at most 256 characters.')));
const mount = z.optional(text);
const admission = { tls: z.optional(listenTls), allowAnonymous: flag, origins: z.optional(list(text)) };
const urls = list(text).check(z.refine((given) => given.length > 0, 'Give at least one URL.'));

const listenEntry = keys({ url: text, name, mount, trusted: flag, ...shared, ...encoding, ...admission });
const dialEntry = keys({ url: urls, name, mount, ...shared, ...encoding, tls: z.optional(dialTls) });
const pageMount = z.optional(z.union([text, z.literal(false)], 'It must be a path, or false for no mount.'));
const uiEntry = keys({ url: z.optional(text), name, mount: pageMount, ...shared, ...admission });
const natsEntry = keys({
  url: urls,
  prefix: z.optional(
    text.check(
      z.regex(/^[^\s.*>]+(\.[^\s.*>]+)*$/, 'It must be a subject without wildcards, such as acme.prod.'),
    ),
  ),
  mount,
  filter,
  codec,
  token: z.optional(secret),
  user: z.optional(text),
  pass: z.optional(secret),
  creds: z.optional(text),
  tls: z.optional(keys(tlsFiles)),
});

export const configSchema = keys({
  version: z.optional(z.literal(1, 'This chanmesh reads version 1. Write version: 1, or upgrade chanmesh.')),
  name,
  ids: z.optional(z.enum(ID_KINDS)),
  log: z.optional(z.enum(LOG_LEVELS)),
  listen: z.optional(list(addressed(listenEntry))),
  dial: z.optional(list(addressed(dialEntry))),
  nats: z.optional(list(addressed(natsEntry))),
  metrics: service(keys({ url: z.optional(text) })),
  ui: service(uiEntry),
  reveal: flag,
  directory: flag,
  ...shared,
  ...encoding,
});

export type Config = z.output<typeof configSchema>;
export type ListenEntry = z.output<typeof listenEntry>;
export type DialEntry = z.output<typeof dialEntry>;
export type UiEntry = z.output<typeof uiEntry>;
export type NatsEntry = z.output<typeof natsEntry>;
export type FilterRules = NonNullable<Config['filter']>;
