export interface Flag {
  readonly name: string;
  readonly short?: string;
  /** What help calls its value; in brackets if that may be left out. A switch has none. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly repeats?: boolean;
  readonly help: string;
}

export type CommandName =
  | 'hub'
  | 'sub'
  | 'pub'
  | 'call'
  | 'tap'
  | 'top'
  | 'why'
  | 'ls'
  | 'links'
  | 'watch'
  | 'logs'
  | 'directory'
  | 'lookup';

export interface Command {
  readonly name: CommandName;
  /** In brackets if optional. The last may end in `...]`, to stand for any number. */
  readonly operands: readonly string[];
  readonly summary: string;
  readonly notes: readonly string[];
  readonly flags: readonly Flag[];
  readonly examples: readonly string[];
}

export const HUB_URL = 'tcp://127.0.0.1:7000';
export const ID_KINDS = ['path', 'str', 'int', 'msg'] as const;
export const CODECS = ['cbor', 'json'] as const;
export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

const COMMON: readonly Flag[] = [
  { name: 'name', value: 'NAME', help: 'What peers and logs call this router' },
  { name: 'ids', value: 'KIND', choices: ID_KINDS, help: 'The kind of id, path by default' },
  { name: 'codec', value: 'CODEC', choices: CODECS, help: 'How values travel, cbor by default' },
  { name: 'compression', help: 'Compress packets; both ends must' },
  { name: 'token-file', value: 'FILE', help: 'Read the token from FILE, not from CHANMESH_TOKEN' },
  { name: 'tls-ca', value: 'FILE', help: 'Trust certificates that this authority signed (PEM)' },
  { name: 'tls-cert', value: 'FILE', help: 'Present this certificate (PEM)' },
  { name: 'tls-key', value: 'FILE', help: 'Its key (PEM); CHANMESH_TLS_PASSPHRASE unlocks it' },
  {
    name: 'stop-timeout',
    value: 'TIME',
    help: 'Give up what is under way TIME after a signal, 7s by default',
  },
  { name: 'json', help: 'Print one JSON value a line' },
  { name: 'quiet', short: 'q', help: 'Write only problems to standard error' },
];

const WAIT: Flag = { name: 'wait', help: 'Wait for the router at URL, instead of exiting with 3' };

const FROM: Flag = {
  name: 'from',
  help: 'Print who it came from: an identity, or else what it calls itself',
};

const HEADER: Flag = {
  name: 'header',
  value: 'NAME=VALUE',
  repeats: true,
  help: 'Send this header too',
};

const COUNT: Flag = { name: 'count', short: 'n', value: 'N', help: 'Exit after N messages' };

const SILENCE: Flag = {
  name: 'timeout',
  value: 'TIME',
  help: 'Exit with 4 after TIME without a message, such as 5s',
};

const EXCLUDE: Flag = {
  name: 'exclude',
  value: 'GLOB',
  repeats: true,
  help: 'Leave out the ids that match, as !GLOB does',
};

const ABOUT_GLOBS =
  'Each GLOB is a micromatch pattern, and one that starts with ! excludes. Put them in single quotes.';

const AS: Flag = {
  name: 'as',
  value: 'FORM',
  choices: ['auto', 'json', 'text'],
  help: 'How to read values, auto by default',
};

const HUB_FLAGS: readonly Flag[] = [
  { name: 'config', short: 'c', value: 'FILE', help: 'Read links and settings from a YAML or JSON file' },
  { name: 'check', help: 'Print the resolved settings, with secrets hidden, and exit' },
  { name: 'listen', short: 'l', value: 'URL', repeats: true, help: 'Accept links at URL' },
  { name: 'dial', short: 'd', value: 'URL', repeats: true, help: 'Keep a link to URL' },
  { name: 'nats', value: 'URL', repeats: true, help: 'Bridge to the NATS cluster with a server at URL' },
  { name: 'nats-prefix', value: 'SUBJECT', help: 'Keep the bridge under this subject' },
  { name: 'mount', value: 'PATH', repeats: true, help: 'Mount the link named just before it at PATH' },
  {
    name: 'link-name',
    value: 'NAME',
    repeats: true,
    help: 'Call the link named just before it NAME in logs',
  },
  {
    name: 'trusted',
    repeats: true,
    help: 'Believe the identities that peers of the --listen just before it pass on',
  },
  { name: 'allow-in', value: 'GLOB', repeats: true, help: 'Take only these ids from peers' },
  { name: 'deny-in', value: 'GLOB', repeats: true, help: 'Never take these ids from peers' },
  { name: 'allow-out', value: 'GLOB', repeats: true, help: 'Give only these ids to peers' },
  { name: 'deny-out', value: 'GLOB', repeats: true, help: 'Never give these ids to peers' },
  { name: 'share-logs', help: 'Let peers read logs and faults, as chanmesh logs does' },
  { name: 'share-identities', help: "Let those who link see senders' identities" },
  { name: 'log', value: 'LEVEL', choices: LOG_LEVELS, help: 'The least to log, info by default' },
  { name: 'metrics', value: '[ADDRESS]', help: 'Serve /metrics, /health and /ready (127.0.0.1:9464)' },
  { name: 'ui', value: '[ADDRESS]', help: 'Serve the live page (127.0.0.1:7080)' },
  { name: 'reveal', help: "Show this router's links to its peers, for chanmesh links and live pages" },
  { name: 'tls-request-cert', help: 'Admit only clients with a certificate that --tls-ca signed' },
  { name: 'allow-anonymous', help: 'Listen beyond loopback without authentication' },
  {
    name: 'origin',
    value: 'ORIGIN',
    repeats: true,
    help: 'Let pages from ORIGIN link over WebSocket or HTTP',
  },
  ...COMMON,
];

export const COMMANDS: readonly Command[] = [
  {
    name: 'hub',
    operands: [],
    summary: 'Run a router that listens, dials and relays',
    notes: [`With no --listen, --dial or --nats it listens on ${HUB_URL}.`],
    flags: HUB_FLAGS,
    examples: [
      `chanmesh hub --listen ${HUB_URL}`,
      `chanmesh hub --listen ws://127.0.0.1:7001 --dial ${HUB_URL} --mount /plant --deny-out '/plant/admin/**'`,
      'chanmesh hub --listen tls://0.0.0.0:7000 --tls-cert hub.pem --tls-key hub.key --token-file token',
      'chanmesh hub --config hub.yaml --metrics --ui',
    ],
  },
  {
    name: 'sub',
    operands: ['URL', 'PATTERN'],
    summary: 'Print the messages on the ids that match',
    notes: [
      'It is a receiver, so it takes its share of jobs. chanmesh tap only watches.',
      'Quote the pattern, or the shell will expand it.',
    ],
    flags: [
      COUNT,
      { name: 'until-end', help: 'Exit when the last sender has closed' },
      SILENCE,
      { name: 'values', help: 'Print values without their ids' },
      FROM,
      WAIT,
      ...COMMON,
    ],
    examples: [
      `chanmesh sub ${HUB_URL} '/sports/**'`,
      `chanmesh sub ${HUB_URL} /jobs --until-end --values --json`,
    ],
  },
  {
    name: 'pub',
    operands: ['URL', 'ID', '[VALUE]'],
    summary: 'Send VALUE, or each line of standard input',
    notes: [
      'It waits for a receiver, and exits 0 only once everything is delivered.',
      'A value is sent as JSON if it is JSON, and otherwise as text.',
    ],
    flags: [
      AS,
      HEADER,
      { name: 'receivers', value: 'N', help: 'Wait for N receivers before the first message' },
      { name: 'timeout', value: 'TIME', help: 'Exit with 4 if a message waits for TIME, such as 5s' },
      {
        name: 'dispatch',
        value: 'POLICY',
        choices: ['broadcast', 'roundRobin', 'random'],
        help: 'Who gets each message',
      },
      WAIT,
      ...COMMON,
    ],
    examples: [
      `chanmesh pub ${HUB_URL} /sports/tennis '{"set":1}'`,
      `chanmesh pub ${HUB_URL} /jobs --dispatch roundRobin --receivers 3 < jobs.jsonl`,
      `tail -f app.log | chanmesh pub ${HUB_URL} /logs/app --as text`,
    ],
  },
  {
    name: 'call',
    operands: ['URL', 'ID', '[VALUE]'],
    summary: 'Call a served id and print the result',
    notes: ['A VALUE of - is all of standard input. A streamed result is printed an item a line.'],
    flags: [
      AS,
      HEADER,
      { name: 'timeout', value: 'TIME', help: 'Exit with 4 after TIME without a reply, such as 5s' },
      { name: 'wait', help: 'Wait for the router at URL and for a server, instead of exiting' },
      { name: 'key', value: 'KEY', help: 'Go to the same server as other calls with KEY' },
      ...COMMON,
    ],
    examples: [
      `chanmesh call ${HUB_URL} /math/add '[2, 3]'`,
      `chanmesh call ${HUB_URL} /orders - --json < order.json`,
    ],
  },
  {
    name: 'tap',
    operands: ['URL', '[GLOB...]'],
    summary: 'Print a copy of each message, job and call, and take none',
    notes: ['It slows nobody: when it falls behind it drops copies, and says so.', ABOUT_GLOBS],
    flags: [COUNT, SILENCE, { name: 'values', help: 'Print values alone' }, FROM, EXCLUDE, WAIT, ...COMMON],
    examples: [`chanmesh tap ${HUB_URL} '/jobs/**'`, `chanmesh tap ${HUB_URL} '!/chanmesh/**' --from --json`],
  },
  {
    name: 'top',
    operands: ['URL', '[GLOB...]'],
    summary: 'Show the busiest ids, by messages and bytes',
    notes: ['Ids such as /orders/7/paid are folded into patterns such as /orders/*/paid.', ABOUT_GLOBS],
    flags: [
      { name: 'once', help: 'Print one table, and exit' },
      { name: 'interval', value: 'TIME', help: 'How long to count before each table, 2s by default' },
      {
        name: 'sort',
        value: 'MEASURE',
        choices: ['messages', 'bytes'],
        help: 'What to rank by, messages by default',
      },
      { name: 'rows', value: 'N', help: 'Show N ids; by default 20, or what fits the terminal' },
      EXCLUDE,
      WAIT,
      ...COMMON,
    ],
    examples: [`chanmesh top ${HUB_URL}`, `chanmesh top ${HUB_URL} '/orders/**' --sort bytes --once --json`],
  },
  {
    name: 'why',
    operands: ['URL', 'ID'],
    summary: 'Say what would become of a message on an id, without sending one',
    notes: [
      'It exits with 0 if a receiver would get it, and with 1 if none is known to.',
      'Routers must reveal their links: hub --reveal, or revealLinks.',
    ],
    flags: [
      { name: 'timeout', value: 'TIME', help: 'Exit with 4 after TIME without an answer, 10s by default' },
      WAIT,
      ...COMMON,
    ],
    examples: [
      `chanmesh why ${HUB_URL} /sites/north/cmd/stop`,
      `chanmesh why ${HUB_URL} /orders/7/paid --json`,
    ],
  },
  {
    name: 'ls',
    operands: ['URL', '[GLOB...]'],
    summary: 'List the ids in use',
    notes: [
      'It lists the senders, receivers, servers and holders of the whole mesh, as far as filters allow.',
      ABOUT_GLOBS,
    ],
    flags: [
      { name: 'watch', short: 'w', help: 'Go on to print ids as they come (+) and go (-)' },
      EXCLUDE,
      WAIT,
      ...COMMON,
    ],
    examples: [
      `chanmesh ls ${HUB_URL}`,
      `chanmesh ls ${HUB_URL} '/orders/**' '!/orders/test/**'`,
      `chanmesh ls ${HUB_URL} --watch --json`,
    ],
  },
  {
    name: 'links',
    operands: ['URL'],
    summary: 'List links, with their peers, state, rates and backlog',
    notes: ['A router must reveal them: hub --reveal, or revealLinks.'],
    flags: [
      { name: 'watch', short: 'w', help: 'Print them again with each round of reports' },
      { name: 'timeout', value: 'TIME', help: 'Exit with 4 if a report takes TIME, 5s by default' },
      WAIT,
      ...COMMON,
    ],
    examples: [`chanmesh links ${HUB_URL}`, `chanmesh links ${HUB_URL} --watch --json`],
  },
  {
    name: 'watch',
    operands: ['URL', 'PATTERN'],
    summary: 'Print what is held on the ids that match, and then its changes',
    notes: ['Quote the pattern, or the shell will expand it.'],
    flags: [{ name: 'once', help: 'Print what is held now, and exit' }, FROM, WAIT, ...COMMON],
    examples: [
      `chanmesh watch ${HUB_URL} '/rooms/*/members/*'`,
      `chanmesh watch ${HUB_URL} '/**' --once --json`,
    ],
  },
  {
    name: 'logs',
    operands: ['URL'],
    summary: 'Print logs and faults as they happen',
    notes: ['The router at URL must share them: hub --share-logs, or the shareLogs option.'],
    flags: [
      { name: 'log', value: 'LEVEL', choices: LOG_LEVELS, help: 'The least to print, info by default' },
      WAIT,
      ...COMMON,
    ],
    examples: [`chanmesh logs ${HUB_URL}`, `chanmesh logs ${HUB_URL} --log warn --json`],
  },
  {
    name: 'directory',
    operands: [],
    summary: 'Run a hub that also serves the directory of names',
    notes: [`With no --listen, --dial or --nats it listens on ${HUB_URL}.`],
    flags: HUB_FLAGS,
    examples: [`chanmesh directory --listen ${HUB_URL}`, `chanmesh directory --dial ${HUB_URL}`],
  },
  {
    name: 'lookup',
    operands: ['URL', 'NAME'],
    summary: 'Print the URLs that the directory has for a name',
    notes: ['It exits with 1 if nobody holds the name.'],
    flags: [
      { name: 'watch', short: 'w', help: 'Print them again after each change, and - while there are none' },
      { name: 'id', value: 'ID', help: 'Where the directory is served, /directory by default' },
      { name: 'timeout', value: 'TIME', help: 'Exit with 4 after TIME without an answer, 10s by default' },
      WAIT,
      ...COMMON,
    ],
    examples: [`chanmesh lookup ${HUB_URL} printer`, `chanmesh lookup ${HUB_URL} printer --watch --json`],
  },
];
