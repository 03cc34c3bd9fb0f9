import { execFile } from 'node:child_process';
import { lstatSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root } from '../packages.js';

const BLOCK = 4096;

/** Runs a program to success, and gives what it printed. */
export function run(cwd, command, ...args) {
  return new Promise((resolve, reject) => {
    const options = { cwd, timeout: 400_000, env: { ...process.env, FORCE_COLOR: '0' } };
    execFile(command, args, options, (error, stdout, stderr) => {
      if (error) reject(new Error(`${command} ${args.join(' ')} failed in ${cwd}:\n${stdout}${stderr}`));
      else resolve({ stdout: stdout.trim(), stderr: stderr.trim() });
    });
  });
}

export const tool = (name) => join(root, 'node_modules/.bin', name);

/** A user's project in a folder of its own, whose imports begin with `prefix`. */
export class Project {
  constructor(folder, prefix) {
    this.folder = folder;
    this.prefix = prefix;
    mkdirSync(folder);
    this.write('package.json', '{ "private": true }');
  }

  report(outcome) {
    console.log(`${basename(this.folder)}: ${outcome}`);
  }

  write(file, text) {
    writeFileSync(join(this.folder, file), text);
  }

  read(file) {
    return readFileSync(join(this.folder, file), 'utf8');
  }

  /** Copies a file of `consumer`, with this project's names. */
  copy(file, as = file) {
    const text = readFileSync(join(import.meta.dirname, 'consumer', file), 'utf8');
    this.write(as, text.replaceAll('@chanmesh/', this.prefix));
  }

  install(...sources) {
    return run(this.folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...sources);
  }

  async run(command, ...args) {
    return (await run(this.folder, command, ...args)).stdout;
  }

  node(...args) {
    return this.run(process.execPath, ...args);
  }

  /** The bytes in `node_modules` or in one package there, and what they take on a disk with blocks of 4 KiB. */
  size(packageName = '') {
    const modules = join(this.folder, 'node_modules', packageName);
    const entries = readdirSync(modules, { recursive: true }).map((path) => lstatSync(join(modules, path)));
    const sizes = entries.filter((entry) => entry.isFile()).map(({ size }) => size);
    const folders = entries.filter((entry) => entry.isDirectory()).length + 1;
    return {
      bytes: sizes.reduce((sum, size) => sum + size, 0),
      onDisk: BLOCK * sizes.reduce((sum, size) => sum + Math.ceil(size / BLOCK), folders),
    };
  }
}
