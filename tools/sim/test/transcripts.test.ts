// Plays each file in transcripts/, and compares the output with the file. REWRITE_TRANSCRIPTS=1 updates the files.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { replay } from './runner/format.js';
import { watchOps } from './runner/ops.js';
import { Player } from './runner/player.js';

const FOLDER = join(__dirname, 'transcripts');
/** A transcript must read the same with each, so that other traffic drawing random numbers cannot change it. */
const SEEDS = [1, 2, 3];

async function play(text: string, seed = 1) {
  const player = new Player(seed);
  await watchOps((link, op) => player.onSent(link, op));
  try {
    return await replay(text, (command, shown) => player.perform(command, shown));
  } finally {
    jest.restoreAllMocks();
  }
}

test.each(readdirSync(FOLDER).filter((name) => name.endsWith('.txt')))('%s', async (name) => {
  const path = join(FOLDER, name);
  const read = () => readFileSync(path, 'utf8');
  if (process.env.REWRITE_TRANSCRIPTS === '1') writeFileSync(path, await play(read()));
  for (const seed of SEEDS) expect(await play(read(), seed)).toBe(read());
});

describe('the runner', () => {
  const SCENE = 'start hub a\nlisten hub\nsubscribe hub /x\ndial a hub\n\n';

  test('replaces the output that a block has with what happens', async () => {
    const block = '# A comment.\npublish a /x 1\nwait 1s\n----\n';
    expect(await play(`${SCENE}${block}hub gets /x=2\n`)).toBe(
      `${SCENE}${block}a -> hub: run /x=1\nhub gets /x=1\n`,
    );
  });

  test('does not let a block without output hide a delivery', async () => {
    const block = 'publish a /x 1\nwait 1s\n';
    expect(await play(SCENE + block)).toBe(`${SCENE}${block}----\nhub gets /x=1\n`);
  });

  test.each([
    ['shout a', 'no such command'],
    ['kill b', 'No router called "b"'],
    ['wait 2', 'is not a time'],
    ['until hub has closed', 'Still waiting'],
  ])('fails on "%s"', async (command, reason) => {
    await expect(play(SCENE + command)).rejects.toThrow(reason);
  });
});
