import type { Limits, Timeouts } from '@chanmesh/proxy';
import * as z from 'zod';
import { CODECS, ID_KINDS, LOG_LEVELS } from '../arguments/commands.js';
import { suggestion } from '../arguments/suggestion.js';

/** An object whose unknown keys are errors, each with the nearest known key. */
function keys<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape);
  return z.strictObject(shape, {
    error(issue) {
      if (issue.code !== 'unrecognized_keys') return undefined;
      return `Unknown key.${suggestion(issue.keys[0]!, known) || ` The keys here are ${known.join(', ')}.`}`;
    },
  });
}

/** A list, or one item that stands for a list of it. */
function list<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  const wrap = (value: unknown): unknown => (value == null || Array.isArray(value) ? value : [value]);
  return z.preprocess(wrap, z.array(item));
}

/** An object, or just its `url`. */
function addressed<Entry extends z.ZodType>(entry: Entry): z.ZodType<z.output<Entry>> {
  return z.preprocess((value) => (typeof value === 'string' ? { url: value } : value), entry);
}

/** An object, just its `url` or port, `true` for its defaults, or `false` for none. */
function service<Entry extends z.ZodType>(
  entry: Entry,
): z.ZodOptional<z.ZodType<z.output<Entry> | undefined>> {
  const expand = (value: unknown): unknown => {
    if (typeof value === 'boolean') return value ? {} : undefined;
    return typeof value === 'string' || typeof value === 'number' ? { url: String(value) } : value;
  };
  return z.preprocess(expand, entry.optional()).optional();
}

const text = z.string().min(1, 'It is empty. Give it a value, or remove it.');
const flag = z.boolean().optional();
const whole = (least: number): z.ZodOptional<z.ZodType<number>> =>
  z
    .custom<number>(
      (value) => (Number.isSafeInteger(value) || value === Infinity) && (value as number) >= least,
      `It must be a whole number from ${least} up, with no quotes or unit. Times are in milliseconds.`,
    )
    .optional();
const count = whole(1);

const SECRET = 'A secret is not written here. Say where it is: { env: NAME } or { file: PATH }.';
const secret = z.union([keys({ env: text }), keys({ file: text })], SECRET);
const token = z.union([secret, z.literal(false)], SECRET).optional();

const rules = keys({ allow: list(text).optional(), deny: list(text).optional() }).optional();
const filter = keys({ inward: rules, outward: rules }).optional();

const tlsFiles = { ca: text.optional(), cert: text.optional(), key: text.optional() };
const dialTls = keys({ ...tlsFiles, passphrase: secret.optional(), servername: text.optional() });
const listenTls = keys({ ...tlsFiles, passphrase: secret.optional(), requestCert: flag });

/** What the top level gives every link, and a link may give itself. */
const shared = {
  token,
  filter,
  relay: flag,
  shareLogs: flag,
  window: count,
  overflow: z.enum(['wait', 'drop-oldest', 'close']).optional(),
  heartbeat: whole(0),
  resumeTimeout: whole(0),
  limits: keys({
    messageSize: count,
    nesting: count,
    ids: count,
    idLength: count,
    hops: count,
    bufferedBytes: count,
    connections: count,
    handshakes: count,
    bytesPerSecond: count,
  } satisfies Record<keyof Limits, unknown>).optional(),
  timeouts: keys({ dial: count, handshake: count, write: count, drain: count, stall: count } satisfies Record<
    keyof Timeouts,
    unknown
  >).optional(),
};
const codec = z.enum(CODECS).optional();
const encoding = { codec, compression: flag };
const mount = text.optional();
const admission = { tls: listenTls.optional(), allowAnonymous: flag, origins: list(text).optional() };
const urls = list(text).refine((given) => given.length > 0, 'Give at least one URL.');

const listenEntry = keys({ url: text, mount, ...shared, ...encoding, ...admission });
const dialEntry = keys({ url: urls, mount, ...shared, ...encoding, tls: dialTls.optional() });
const uiEntry = keys({ url: text.optional(), mount, ...shared, ...admission });
const natsEntry = keys({
  url: urls,
  prefix: text
    .regex(/^[^\s.*>]+(\.[^\s.*>]+)*$/, 'It must be a subject without wildcards, such as acme.prod.')
    .optional(),
  mount,
  filter,
  codec,
  token: secret.optional(),
  user: text.optional(),
  pass: secret.optional(),
  creds: text.optional(),
  tls: keys(tlsFiles).optional(),
});

export const configSchema = keys({
  version: z.literal(1, 'This chanmesh reads version 1. Write version: 1, or upgrade chanmesh.').optional(),
  name: text.max(256, 'It can have at most 256 characters.').optional(),
  ids: z.enum(ID_KINDS).optional(),
  log: z.enum(LOG_LEVELS).optional(),
  listen: list(addressed(listenEntry)).optional(),
  dial: list(addressed(dialEntry)).optional(),
  nats: list(addressed(natsEntry)).optional(),
  metrics: service(keys({ url: text.optional() })),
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
