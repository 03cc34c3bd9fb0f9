// The API check, on changed copies of the first release's declarations. Those stay the same whatever today's become.
import { join } from 'node:path';
import { copyOf, replaceIn, root, runNode } from './support/checkout.js';
import { withoutBus } from './support/releases.js';

/** A file of a package's declarations, a text in it, and what that becomes. */
type Edit = [file: string, before: string | RegExp, after: string];

const ROUTER = 'router/router';
const SENDER = 'router/channels/sender';
const RECEIVER = 'router/channels/receiver';
const CONNECTION = 'link/connection';
const REMOTE = 'proxy/remote/options';

/** Each has the export that it must not be held against. */
const additions: [name: string, exported: string, ...Edit[]][] = [
  [
    'an optional option',
    'RouterOptions',
    [ROUTER, 'readonly buffer?: number;', '$& readonly backlog?: number;'],
  ],
  ['a limit', 'Limits', ['link/session/limits', 'readonly hops: number;', '$& readonly backlog: number;']],
  [
    'a method of a class',
    'Router',
    [ROUTER, 'settled(): Promise<void>;', '$& once(id: string): Promise<unknown>;'],
  ],
  ['a private member', 'Router', [ROUTER, '#private;', '$& private readonly mesh;']],
  [
    'a member of a class that programs pass back',
    'Id',
    ['router/ids/id', 'readonly member: Member;', '$& readonly from: string | undefined;'],
  ],
  ['a method of a handle', 'Proxy', ['proxy/remote/proxy', 'close(): Promise<void>;', '$& abort(): void;']],
  [
    'a method of a handle that programs pass back',
    'Receiver',
    [RECEIVER, 'tryRecv(): T | undefined;', '$& peek(): T;'],
  ],
  ['a field of a result', 'RouterStats', ['router/stats', 'routes: number;', '$& backlog: number;']],
  [
    "a field of a handler's argument",
    'CallContext',
    ['rpc/serving/invocation', 'readonly closing: AbortSignal;', '$& readonly from: string;'],
  ],
  [
    'an optional method for programs to write',
    'Connection',
    [CONNECTION, 'destroy(): void;', '$& flush?(): void;'],
  ],
  [
    'an overload of a method',
    'Sender',
    [SENDER, 'trySend(value: T): boolean;', 'trySend(values: T[], all: true): number; $&'],
  ],
  [
    'an overload of a function',
    'connect',
    [
      'proxy/connect',
      'export declare function connect<',
      'export declare function connect(all: Router[]): void; $&',
    ],
  ],
  [
    'an option that takes a function too',
    'MultiplexOptions',
    ['link/session/settings', 'token?: string;', 'token?: string | (() => Promise<string>);'],
  ],
  [
    'an object option that takes a function too',
    'DialOptions',
    [REMOTE, 'reconnect?: boolean', '$& | (() => number)'],
  ],
  [
    'an optional parameter',
    'Router',
    [ROUTER, 'close(): Promise<void>;', 'close(options?: { signal?: AbortSignal }): Promise<void>;'],
  ],
  ['a wider parameter', 'Sender', [SENDER, 'count?: number', "count?: number | 'all'"]],
  [
    'one more argument for a handler',
    'Router',
    [ROUTER, 'id: Id<T, K>) => unknown', 'id: Id<T, K>, seq: number) => unknown'],
  ],
  ['a narrower result', 'Router', [ROUTER, 'readonly name: string | undefined;', 'readonly name: string;']],
  ['an error code', 'ErrorCode', ['router/errors', "'ERR_CLOSED'", "$& | 'ERR_GIVEN_UP'"]],
  [
    'a type parameter of an interface, with a default',
    'Message',
    [RECEIVER, /(?<=interface Message<.*)> \{/, ', From = string> { readonly from: From;'],
  ],
  [
    'a type parameter of a method, with a default',
    'Router',
    [ROUTER, 'publish<T>(', 'publish<T, Headers = never>('],
  ],
  [
    'a first type parameter, with a default',
    'uniqueName',
    ['directory/names', 'uniqueName(prefix?: string)', 'uniqueName<P extends string = string>(prefix?: P)'],
  ],
  [
    'a new name for a type that is not exported',
    'ChanmeshError',
    ['router/errors', /ErrorDetails/g, 'Particulars'],
  ],
  ['an export', 'added', ['router/index', /$/, 'export declare function added(): void;']],
];

/** Each is to an export of its own, so that one cannot stand in for another. */
const breaks: [name: string, exported: string, reason: RegExp, ...Edit[]][] = [
  ['a removed function', 'byKey', /no longer exported/, ['router/index', 'byKey, ', '']],
  ['a removed type', 'BindEvent', /no longer exported/, ['router/index', '{ BindEvent }', '{}']],
  [
    'a class that is now only a type',
    'FaultRaiser',
    /FaultRaiser/,
    ['router/index', '{ FaultRaiser }', '{ type FaultRaiser }'],
  ],
  [
    'a removed method of a class',
    'Router',
    /Router.settled is gone/,
    [ROUTER, 'settled(): Promise<void>;', ''],
  ],
  [
    'a removed method of a handle',
    'Receiver',
    /tryRecv is gone/,
    [RECEIVER, 'tryRecv(): T | undefined;', ''],
  ],
  ['a removed option', 'RouterOptions', /buffer is gone/, [ROUTER, 'readonly buffer?: number;', '']],
  [
    'a removed option inside another',
    'DialOptions',
    /reconnect.minDelay is gone/,
    [REMOTE, 'readonly minDelay?: number;', ''],
  ],
  [
    'a removed option of a type that is not exported',
    'ChanmeshError',
    /cause is gone/,
    ['router/errors', 'readonly cause?: unknown;', ''],
  ],
  ['a removed limit', 'Limits', /hops is gone/, ['link/session/limits', 'readonly hops: number;', '']],
  [
    'a removed optional field of a result',
    'LinkEvent',
    /resumed is gone/,
    ['router/system/system-ids', 'readonly resumed?: boolean;', ''],
  ],
  [
    'a removed optional parameter',
    'uniqueName',
    /\(prefix\) is gone/,
    ['directory/names', 'prefix?: string', ''],
  ],
  [
    'a removed overload',
    'defineCall',
    /is gone/,
    ['rpc/definition', /export declare function defineCall.*\(id: Address.*/, ''],
  ],
  ['a removed error code', 'ErrorCode', /ERR_CLOSED/, ['router/errors', " | 'ERR_CLOSED'", '']],
  [
    'a new required parameter',
    'meshNameOf',
    /\(long\) is now required/,
    ['proxy/link-status', /(?<=meshNameOf.*Router<K>)\)/, ', long: boolean)'],
  ],
  [
    'a parameter that is now required',
    'compression',
    /is now required/,
    ['link/transform/compression', '}?: CompressionOptions', '}: CompressionOptions'],
  ],
  [
    'a new required option',
    'SenderOptions',
    /retry/,
    [SENDER, 'readonly dispatch?: Dispatch<T>;', '$& readonly retry: number;'],
  ],
  ['an option that is now required', 'ReceiverOptions', /keepOpen/, [RECEIVER, 'keepOpen?:', 'keepOpen:']],
  [
    'a new method that programs must write',
    'Connection',
    /flush/,
    [CONNECTION, 'destroy(): void;', '$& flush(): void;'],
  ],
  ['a narrower option', 'ConnectRemoteOptions', /symmetric/, [REMOTE, "role?: 'symmetric' | ", 'role?: ']],
  [
    'a narrower parameter of a function',
    'mount',
    /not assignable/,
    ['proxy/policy/mount', 'prefix: string | Path', 'prefix: string'],
  ],
  ['a narrower parameter of a method', 'Sender', /sendAll/, [SENDER, ' | Iterable<T>', '']],
  [
    'a narrower parameter beside a new overload',
    'ChunkWriter',
    /write/,
    [
      'link/chunks/chunk-writer',
      'write(chunk: Uint8Array | string)',
      'write(all: number[]): void; write(chunk: string)',
    ],
  ],
  [
    'a narrower generic parameter beside a new overload',
    'MailboxSender',
    /send\(value\) is no longer T/,
    [
      'directory/mailbox-sender',
      'send(value: T,',
      'send(all: string[], n: 1): Promise<void>; send(value: string,',
    ],
  ],
  [
    'a narrower parameter of a constructor',
    'ChunkReader',
    /not assignable/,
    ['link/chunks/chunk-reader', 'source: ChunkSource', 'source: Iterable<string>'],
  ],
  [
    'a wider argument for a method that programs write',
    'Codec',
    /decode/,
    ['link/codec/codec', 'decode(bytes: Uint8Array)', 'decode(bytes: Uint8Array | string)'],
  ],
  [
    'a wider result of a function',
    'linksOf',
    /undefined/,
    ['proxy/link-status', 'LinkStatus[];', 'LinkStatus[] | undefined;'],
  ],
  [
    'a wider result of a method',
    'Multiplexer',
    /undefined/,
    ['link/multiplex/multiplex', 'open(): ByteStream', '$& | undefined'],
  ],
  [
    'a new case in a result',
    'NatsBridge',
    /moving/,
    ['nats/bridge-nats', "'interrupted' | ", "$&'moving' | "],
  ],
  [
    'a field of a result that is now optional',
    'Candidate',
    /ready/,
    ['router/dispatch', 'ready: boolean', 'ready?: boolean'],
  ],
  [
    'a field that is now read-only',
    'RouterStats',
    /routes has become read-only/,
    ['router/stats', 'routes:', 'readonly $&'],
  ],
  [
    'a type parameter of an interface, without a default',
    'SendEnd',
    /type argument/,
    ['rpc/channels/outflow', 'interface SendEnd<T = unknown>', 'interface SendEnd<T, U>'],
  ],
  [
    'a type parameter of a function, without a default',
    'bridgeNats',
    /<U> has no default/,
    ['nats/bridge-nats', 'bridgeNats<K extends Kind>', 'bridgeNats<K extends Kind, U>'],
  ],
  [
    'type parameters in another order',
    'serve',
    /has moved/,
    ['rpc/serving/serve', 'serve<Args = unknown, Result = unknown', 'serve<Result = unknown, Args = unknown'],
  ],
  [
    'a narrower constraint',
    'serveDirectory',
    /not assignable/,
    ['directory/service', 'serveDirectory<K extends Kind', 'serveDirectory<K extends PathKind'],
  ],
  ['a removed package', '*', /package is gone/, ['../apps/ui/package.json', '"type"', '"private": true, $&']],
];

/** The check's exit code, and its reasons by export. */
async function check(edits: Edit[]) {
  const { folder } = withoutBus;
  const copy = copyOf(folder, ['packages', 'apps']);
  for (const [file, before, after] of edits) {
    const path = file.endsWith('.json') ? file : `${file.replace('/', '/dist/')}.d.ts`;
    replaceIn(join(copy, 'packages', path), before, after);
  }
  const { code, stderr } = await runNode(root, ['tools/release/api/main.js', folder, copy]);
  const reports = stderr.split(/^(?=\S)/m);
  return {
    code,
    stderr,
    reportsOn: (exported: string) => reports.filter((report) => report.startsWith(`${exported} of `)),
  };
}

describe('the check passes', () => {
  let result: Awaited<ReturnType<typeof check>>;
  beforeAll(async () => void (result = await check(additions.flatMap(([, , ...edits]) => edits))), 90_000);

  test.each(additions)('%s', (_, exported) => expect(result.reportsOn(exported)).toEqual([]));
  test('all of them together', () => expect(result).toMatchObject({ code: 0, stderr: '' }));
});

describe('the check fails on', () => {
  let result: Awaited<ReturnType<typeof check>>;
  beforeAll(async () => void (result = await check(breaks.flatMap(([, , , ...edits]) => edits))), 90_000);

  test.each(breaks)('%s', (_, exported, reason) => {
    expect(result.code).toBe(1);
    expect(result.reportsOn(exported).join('')).toMatch(reason);
  });
});
