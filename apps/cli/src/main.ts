import { createRequire } from 'node:module';
import { COMMANDS } from './arguments/commands.js';
import { commandHelp, overview } from './arguments/help.js';
import { parseArguments } from './arguments/parse.js';
import { suggestion } from './arguments/suggestion.js';
import { described, Exit, exitCodeFor, Failure, mistake } from './failure.js';
import { hush, print, warn } from './output/terminal.js';
import { stopOnSignals } from './stopping.js';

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
  stopOnSignals();
  await (await command.load()).run(args);
}

function printVersion(): Promise<void> | undefined {
  return print((createRequire(import.meta.url)('../package.json') as { version: string }).version);
}

main(process.argv.slice(2)).catch((thrown: unknown) => {
  const lines = thrown instanceof Failure ? thrown.lines : [described(thrown)];
  lines.forEach(warn);
  process.exitCode = exitCodeFor(thrown, Exit.failed);
});
