import { createRequire } from 'node:module';
import { type CommandName, COMMANDS } from './arguments/commands.js';
import { commandHelp, overview } from './arguments/help.js';
import { type Arguments, parseArguments } from './arguments/parse.js';
import { suggestion } from './arguments/suggestion.js';
import { described, Exit, exitCodeFor, Failure, mistake } from './failure.js';
import { hush, print, warn } from './output/terminal.js';
import { exitOnceFlushed, setStopTimeout, STOP_TIMEOUT, stopOnSignals } from './stopping.js';

/** Each command loads only the packages that it needs. */
const MODULES: Record<CommandName, () => Promise<{ run(args: Arguments): Promise<void> }>> = {
  hub: () => import('./commands/hub.js'),
  sub: () => import('./commands/sub.js'),
  pub: () => import('./commands/pub.js'),
  call: () => import('./commands/call.js'),
  tap: () => import('./commands/tap.js'),
  top: () => import('./commands/top.js'),
  why: () => import('./commands/why.js'),
  ls: () => import('./commands/ls.js'),
  links: () => import('./commands/links.js'),
  watch: () => import('./commands/watch.js'),
  logs: () => import('./commands/logs.js'),
  directory: () => import('./commands/hub.js'),
  lookup: () => import('./commands/lookup.js'),
};

async function main([name, ...rest]: string[]): Promise<void> {
  if (name === undefined) {
    process.stderr.write(`${overview()}\n`);
    throw new Failure(Exit.usage);
  }
  if (name === '--version' || name === '-V') return printVersion();
  if (['help', '--help', '-h'].includes(name)) return rest[0] ? main([rest[0], '--help']) : print(overview());

  const command = COMMANDS.find((candidate) => candidate.name === name);
  if (!command) {
    if (name.startsWith('-')) throw mistake('Options come after the command. See chanmesh --help.');
    const names = COMMANDS.map((known) => known.name);
    throw mistake(
      `There is no such command.${suggestion(name, names)} The commands are ${names.join(', ')}.`,
    );
  }
  const options = rest.includes('--') ? rest.slice(0, rest.indexOf('--')) : rest;
  if (options.includes('--help') || options.includes('-h')) return print(commandHelp(command));
  if (options.includes('--version')) return printVersion();

  const args = parseArguments(command, rest);
  if (args.has('quiet')) hush();
  setStopTimeout(args.duration('stop-timeout') ?? STOP_TIMEOUT);
  stopOnSignals();
  (await import('@chanmesh/node')).tuneForLargeMessages();
  await (await MODULES[command.name]()).run(args);
}

function printVersion(): Promise<void> | undefined {
  return print((createRequire(import.meta.url)('../package.json') as { version: string }).version);
}

void main(process.argv.slice(2))
  .catch((thrown: unknown) => {
    const lines = thrown instanceof Failure ? thrown.lines : [described(thrown)];
    lines.forEach(warn);
    process.exitCode = exitCodeFor(thrown, Exit.failed);
  })
  .finally(exitOnceFlushed);
