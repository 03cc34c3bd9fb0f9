import { type Command, COMMANDS, type Flag } from './commands.js';

export function usage({ name, operands }: Command): string {
  return ['chanmesh', name, ...operands, '[options]'].join(' ');
}

export function overview(): string {
  return [
    'Usage: chanmesh COMMAND [options]',
    '',
    'Commands:',
    ...columns(COMMANDS.map(({ name, operands, summary }) => [[name, ...operands].join(' '), summary])),
    '',
    'A URL starts with tcp://, tls://, unix://, ws://, wss://, http:// or https://.',
    'Use chanmesh COMMAND --help for its options, and chanmesh --version for the version.',
    '',
    'Examples:',
    ...COMMANDS.slice(0, 3).map(({ examples }) => `  ${examples[0]}`),
    '',
    'Exit codes: 0 done, 1 failed, 2 a mistake in arguments, configuration or input,',
    '3 no link, 4 nobody answered in time, 130 or 143 cut short by a signal.',
  ].join('\n');
}

export function commandHelp(command: Command): string {
  return [
    `Usage: ${usage(command)}`,
    '',
    `${command.summary}.`,
    ...command.notes,
    '',
    'Options:',
    ...columns([...command.flags.map(flagRow), ['-h, --help', 'Show this help']]),
    '',
    'Examples:',
    ...command.examples.map((example) => `  ${example}`),
  ].join('\n');
}

function flagRow({ name, short, value, choices, repeats, help }: Flag): [string, string] {
  return [
    `${short ? `-${short},` : '   '} --${name} ${value ?? ''}`,
    help + (choices ? `: ${choices.join(', ')}` : '') + (repeats ? ' (repeatable)' : ''),
  ];
}

function columns(rows: readonly (readonly [string, string])[]): string[] {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`);
}
