import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { COMMANDS } from '../src/arguments/commands.js';
import { parseArguments } from '../src/arguments/parse.js';
import { fromFile } from '../src/config/from-file.js';
import { fromFlags } from '../src/config/from-flags.js';
import { Planner } from '../src/config/plan.js';
import { folderWith, run } from './support/scene.js';

const LISTEN = 'listen: tcp://127.0.0.1:0\n';

async function planOf(config: string | Buffer | undefined, flags = '') {
  const path = folderWith({
    'hub.yaml': config ?? '',
    token: '\ufeffhunter2\r\n',
    other: 'sesame',
    blank: '\n',
  });
  const args = parseArguments(COMMANDS[0]!, flags.match(/\S+/g) ?? []);
  return new Planner(
    fromFlags(args, config === undefined ? undefined : await fromFile(path('hub.yaml'))),
  ).plan();
}

test.each([
  ['filtre: {}', '2: filtre: Unknown key. Did you mean filter?'],
  ['__proto__: {}', '2: __proto__: Unknown key.'],
  ['filter:\n  outward:\n    denny: [/a]', '4: filter.outward.denny: Unknown key. Did you mean deny?'],
  ['filter:\n  outward:\n  deny: [/a]', '3: filter.outward: It is empty.'],
  ['filter:\n  inward:\n    deny:\n      - /a\n      - secret/**', '6: filter.inward.deny[1]: globFilter'],
  ['filter:\n  inward:\n    deny: /a/**, /b/**', '4: filter.inward.deny[0]: It looks like several patterns.'],
  ['filter: { inward: { deny: "/a\u00a0" } }', '2: filter.inward.deny[0]: It has a space at one end'],
  ['filter:\n  inward:\n    deny: !/a x', '4: A value that starts with ! needs quotes.'],
  ['relay: true\nrelay: false', '3: This key is given twice.'],
  ['---\nrelay: false', '2: A second document starts here.'],
  ['relay: no', '2: relay: It must be true or false'],
  ['trusted: true', '2: trusted: Unknown key.'],
  ['dial: { url: "tcp://127.0.0.1:1", trusted: true }', '2: dial[0].trusted: Unknown key.'],
  ['version: 2', '2: version: This chanmesh reads version 1.'],
  ['heartbeat: 5s', '2: heartbeat: It must be a whole number'],
  ['limits:\n  messageSize: 2000000000', '2: limits: limits.messageSize can be at most'],
  ['dial:\n  - tcp://127.0.0.1:1\n  - mount: /a', '4: dial[1].url: It is missing.'],
  ['dial:\n  - url: tcp://127.0.0.1:1\n    mount: /a/*', '4: dial[0].mount: Cannot mount at the pattern'],
  ['dial: 127.0.0.1:1', '2: dial[0].url[0]: It must be one URL'],
  ['dial: { url: "tcp://127.0.0.1:1", tls: { ca: x } }', '2: dial[0].tls: It would be ignored.'],
  ['nats: nats://me:hunter2@127.0.0.1', '2: nats[0].url[0]: It takes no credentials'],
  ['token: hunter2', '2: token: A secret is not written here.'],
  ['token: { file: hunter2 }', '2: token: Cannot read the file with the secret: there is no such file.'],
  ['token: { env: CHANMESH_UNSET }', '2: token: The variable CHANMESH_UNSET is not set.'],
  ['token: { file: blank }', '2: token: blank is empty.'],
  ['ids: int\nfilter: { inward: { deny: "1" } }', '3: filter: Filters need path or str ids.'],
  ['metrics: localhost', '2: metrics.url: It must be PORT, HOST:PORT or a URL.'],
  ['name:\u00a0a\nlog: info', '2: This line has a no-break space.'],
  ['// note\nlog: info', '2: A comment starts with #'],
  ['name: [a', '2: This is not valid YAML or JSON'],
])('%j is reported with its line and key', async (text, message) => {
  const error = await planOf(LISTEN + text).catch((thrown) => thrown);
  expect(error).toMatchObject({ exitCode: 2, message: expect.stringContaining(`hub.yaml:${message}`) });
  expect(error.message).not.toContain('hunter2');
});

test.each([
  ['[/{a,b}/**]', 'Missing , or : between flow sequence items.'],
  ['[/a/[0-9]/**]', 'Missing , or : between flow sequence items.'],
  ['\n      - {a,b}/**', 'This is not valid YAML or JSON: Unexpected scalar at node end.'],
  ['[{a,b}]', 'deny[0]: It must be text.'],
  ['[**/hunter2]', 'A value that starts with * needs quotes'],
  ['*', 'Alias cannot be an empty string'],
  ['[!(hunter2)/**]', 'A value that starts with ! needs quotes.'],
  ['@(a|b)', 'reserved character @.'],
  ['|hunter2', 'Block scalar header includes extra characters.'],
  ['\n      - #hunter2', 'deny[0]: It is empty.'],
  ['\n      - &hunter2', 'deny[0]: It is empty.'],
  ['[#hunter2]', 'This is not valid YAML or JSON'],
  ['[/a #hunter2]', 'This is not valid YAML or JSON'],
  ['/a: hunter2', 'Nested mappings are not allowed'],
  ['[/a: hunter2]', 'deny[0]: It must be text.'],
  ['\n      - /hunter2:', 'deny[0]: It must be text.'],
])('deny: %j gets the whole reason, and how to quote it', async (value, reason) => {
  const { message } = await planOf(`${LISTEN}filter:\n  inward:\n    deny: ${value}`).catch(
    (thrown) => thrown,
  );
  expect(message).toMatch(/hub\.yaml:[45]: /);
  expect(message).toContain(reason);
  expect(message).toContain("as in deny: ['/{a,b}/**']");
  expect(message).not.toContain('hunter2');
});

test('quoted as advised, such patterns are read as written, and aliases still work', async () => {
  const deny = ['/{a,b}/**', '**/x', '/a/[0-9]', '/a #b', '/a: b', '/a\\*'];
  const rules = `&rules { deny: [${deny.map((pattern) => `'${pattern}'`).join(', ')}] }`;
  const path = folderWith({ 'hub.yaml': `${LISTEN}filter:\n  inward: ${rules}\n  outward: *rules` });
  expect((await fromFile(path('hub.yaml'))).data.filter).toEqual({ inward: { deny }, outward: { deny } });
});

test.each([
  ['--mount /a --dial tcp://127.0.0.1:1', /Put each --mount after/],
  ['--dial tcp://127.0.0.1:1 --trusted', /Put each --trusted after the --listen that/],
  ['--nats nats://127.0.0.1:1 --link-name a', /Put each --link-name after the --listen or --dial that/],
  [`--dial tcp://127.0.0.1:1 --link-name ${'n'.repeat(257)}`, /^--link-name: It can have at most/],
  ['--listen tcp://127.0.0.1:0 --trusted --allow-anonymous', /^--trusted: Anybody could then speak/],
  ['--deny-in secret', /^--deny-in: .*start it with a slash/],
  ['--tls-ca ca.pem', /would be ignored/],
  ['--nats-prefix a', /would be ignored without --nats/],
  ['--listen tls://127.0.0.1:0', /^--listen: It needs a certificate/],
  ['--listen tcp://0.0.0.0:0', /^--listen: Anybody on the network/],
  ['--ui 0.0.0.0:0', /^--ui: Anybody on the network/],
  ['--listen unix:///run/hub.sock --ui', /cannot guard the page/],
])('%s is refused', async (flags, message) => {
  await expect(planOf(undefined, flags)).rejects.toThrow(message);
});

test('flags override the settings of a file, but cannot add to its links', async () => {
  expect(await planOf(`${LISTEN}name: a\nui: { mount: /m }`, '--name b --ui 81')).toMatchObject({
    name: 'b',
    ui: { url: 'http://127.0.0.1:81', mount: '/m' },
  });
  await expect(planOf(LISTEN, '--deny-in /a')).rejects.toThrow('--deny-in cannot be used with --config');
});

test('JSON and YAML are read as Windows saves them', async () => {
  const json = JSON.stringify(
    { name: 'Zoë', listen: ['tcp://127.0.0.1:0'], token: { file: 'token' } },
    null,
    '\t',
  );
  for (const text of [json, `\nname: Zoë\n\n${LISTEN}token: { file: token }\n`]) {
    for (const encoding of ['utf8', 'utf16le'] as const) {
      const plan = await planOf(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, encoding));
      expect(plan).toMatchObject({ name: 'Zoë', listen: [{ url: 'tcp://127.0.0.1:0', token: 'hunter2' }] });
    }
  }
});

test("a link's settings replace the top level's, except that filters add up and limits merge", async () => {
  const { listen } = await planOf(`
    token: { file: token }
    filter: { inward: { deny: /a } }
    limits: { ids: 5, hops: 9 }
    listen:
      - tcp://127.0.0.1:1
      - { url: "tcp://127.0.0.1:2", token: false, filter: { inward: { deny: /b } }, limits: { hops: 1 } }`);
  const [a, b] = [{ inward: { deny: ['/a'] } }, { inward: { deny: ['/b'] } }];
  expect(listen).toMatchObject([
    { token: 'hunter2', filter: [a], limits: { ids: 5, hops: 9 } },
    { token: undefined, filter: [a, b], limits: { ids: 5, hops: 1 } },
  ]);
});

test('the page has the rules of the listeners, and must be given its own where they differ', async () => {
  const guarded = '{ url: "tcp://127.0.0.1:1", token: { file: token }, mount: /m }';
  const { ui, metrics } = await planOf(`listen: [${guarded}]\nui: true\nmetrics: true`);
  expect(ui).toMatchObject({ url: 'http://127.0.0.1:7080', token: 'hunter2', mount: '/m', shareLogs: false });
  expect(metrics).toEqual({ url: 'http://127.0.0.1:9464' });

  const two = `listen: [${guarded}, { url: "tcp://127.0.0.1:2", mount: /m }]\n`;
  await expect(planOf(`${two}ui: true`)).rejects.toThrow('hub.yaml:2: ui: The listeners differ in token.');
  expect((await planOf(`${two}ui: { token: { file: other } }`)).ui).toMatchObject({ token: 'sesame' });
});

test('mount: false gives the page no mount, whatever the listeners have', async () => {
  const [a, b] = ['a', 'b'].map((name) => `{ url: "tcp://127.0.0.1:0", mount: /${name} }`);
  await expect(planOf(`listen: [${a}, ${b}]\nui: true`)).rejects.toThrow('For none, write mount: false.');
  for (const listeners of [`${a}, ${b}`, a]) {
    const { ui } = await planOf(`listen: [${listeners}]\nui: { mount: false }`);
    expect(ui).toMatchObject({ mount: undefined, shareLogs: true });
  }
  await expect(planOf(`listen: [${a}]\nui: { mount: true }`)).rejects.toThrow(
    'ui.mount: It must be a path, or false for no mount.',
  );
});

test("--check prints the manual's example with its secrets hidden, and reports several mistakes at once", async () => {
  const [, example] = /```yaml\n([^]*?)```/.exec(
    readFileSync(join(__dirname, '../../../docs/reference/cli.md'), 'utf8'),
  )!;
  const path = folderWith({
    'hub.yaml': example!,
    'hub.token': 'hunter2',
    'bad.yaml': 'lisen: x\nids: uuid',
  });
  const env = { PLANT_TOKEN: 'hunter2', NATS_TOKEN: 'hunter2' };
  const [good, bad] = await Promise.all(
    ['hub.yaml', 'bad.yaml'].map((name) => run(['hub', '-c', path(name), '--check'], '', env)),
  );
  expect(good).toMatchObject({ code: 0, stderr: '' });
  expect(JSON.parse(good!.stdout).dial).toMatchObject([{ mount: '/plant', token: '(hidden)' }]);
  expect(good!.stdout).not.toContain('hunter2');
  expect(bad).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(/:2: ids: .*\n.*:1: lisen: .*listen\?\n$/),
  });
});
