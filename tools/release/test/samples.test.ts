// The wire samples say what released routers send, so a change to the code is no reason to write them again.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './support/checkout.js';
import { releases } from './support/releases.js';

const WIRE = 'packages/proxy/test/wire';

/** One character for each byte, so that a difference is shown as text. */
const bytesOf = (checkout: string, file: string) => readFileSync(join(checkout, WIRE, file), 'latin1');

describe.each(releases)('the wire samples of $commit', ({ folder, protocol }) => {
  const files = readdirSync(join(folder, WIRE)).filter((file) => /^samples.*\.json$/.test(file));

  test('are one file for each version of the protocol', () => expect(files).toHaveLength(protocol));

  test.each(files)('are unchanged in %s', (file) => expect(bytesOf(root, file)).toBe(bytesOf(folder, file)));
});
