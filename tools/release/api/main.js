// Fails if anything that a release exports is gone or narrower.
// Given two built checkouts, an older and a newer, it compares those instead.
import { resolve } from 'node:path';
import { root } from '../../packaging/packages.js';
import { builtReleases } from '../build.js';
import { findBreaks } from './compare.js';

const [older, newer = root] = process.argv.slice(2).map((path) => resolve(path));

const titled = ({ version, commit, folder }) => ({ title: `${version} (${commit})`, folder });

try {
  for (const { title, folder } of older ? [{ title: older, folder: older }] : builtReleases().map(titled)) {
    for (const { library, name, reasons } of findBreaks(folder, newer)) {
      console.error(`${name} of ${library} breaks programs that were written for ${title}:`);
      for (const reason of reasons) console.error(reason.replaceAll(/^/gm, '  '));
      process.exitCode = 1;
    }
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}
