import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** What a reader must hold in mind to follow one message. `npm run trace` lists the classes and the rings. */
const MAX_CLASSES = 50;
const MAX_RING = 3;

function run<Result>(program: string, ...args: string[]): Result {
  const options = { encoding: 'utf8', timeout: 25_000 } as const;
  return JSON.parse(execFileSync(process.execPath, [join(__dirname, program), ...args], options));
}

test('a publish through a hub passes few classes, which call each other in no large ring', () => {
  const { packages, rings } = run<{ packages: Record<string, string[]>; rings: string[][] }>(
    '../trace/main.js',
    '--json',
  );
  const classes = Object.values(packages).flat();
  // The trace has seen the message leave, arrive and be acknowledged.
  expect(classes).toEqual(expect.arrayContaining(['Publisher', 'PacketParser', 'Inbound', 'Acknowledger']));
  expect({
    largeRings: rings.filter(({ length }) => length > MAX_RING),
    tooMany: classes.length > MAX_CLASSES && packages,
  }).toEqual({ largeRings: [], tooMany: false });
});

describe('the tracer', () => {
  const trace = (...chains: string[]) => run('fixtures/small-graph.js', ...chains);

  test('finds no ring in calls that run one way, or stay in one class', () => {
    expect(trace('abbd', 'acd')).toEqual({ classes: ['A', 'B', 'D', 'C'], rings: [] });
  });

  test('finds each ring, without the classes that only lead to it or from it', () => {
    expect(trace('abcbd', 'efe')).toMatchObject({
      rings: [
        ['B', 'C'],
        ['E', 'F'],
      ],
    });
  });

  test('finds a ring of four that no one chain of calls goes round', () => {
    expect(trace('abc', 'cda')).toMatchObject({ rings: [['A', 'B', 'C', 'D']] });
  });

  test('leaves out what runs unrecorded', () => {
    expect(trace('ab', '-bca')).toEqual({ classes: ['A', 'B'], rings: [] });
  });
});
