// Runs the benchmark. `--help` lists the options and the rows.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { busOnly } from './harness/bus-only.js';
import { measureRow } from './harness/measure.js';
import { copyForRelease, withReleased } from './harness/released.js';
import { SpeedGate } from './harness/speed-gate.js';
import { stopAllTeams } from './harness/team.js';
import { formatBesideRelease } from './report/beside-release.js';
import { describeMachine } from './report/machine.js';
import { formatRow, formatSummary } from './report/terminal.js';
import { bestSavedProbe, writeReport } from './report/write.js';
import { rows } from './rows/index.js';

const PATIENCE = 60;

const USAGE = `Usage: npm run bench -- [row ...] [options]

  --quick           Short rounds and small sizes: shows that a row works, not how fast it is
  --only CONTENDER  Runs this contender alone; may be repeated
  --bus             Runs only the rows that use \`publish\`, and in them only chanmesh
  --released        Runs the latest release too: \`released-ws\` beside \`chanmesh-ws\`, and so on
  --patience SECS   How long a row may wait in all for the machine's full speed; ${PATIENCE} unless --quick
  --cpu-prof DIR    Saves a CPU profile of every process
  --json FILE       Saves this run's figures
  --write           Updates these rows in tools/bench/results.json, the README's table, and the tables and chart of docs/

Rows:
${rows.map(({ name, title }) => `  ${name.padEnd(18)}${title}`).join('\n')}`;

const ROOT = resolve(import.meta.dirname, '../../..');
const fromCaller = (path) => path && resolve(process.env.INIT_CWD ?? '.', path);

function readCommand() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      quick: { type: 'boolean', default: false },
      only: { type: 'string', multiple: true },
      bus: { type: 'boolean' },
      released: { type: 'boolean' },
      patience: { type: 'string' },
      'cpu-prof': { type: 'string' },
      json: { type: 'string' },
      write: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  const unknownRow = positionals.find((name) => !rows.some((row) => row.name === name));
  if (unknownRow !== undefined) throw new Error(`There is no row ${JSON.stringify(unknownRow)}.`);
  if (values.write && (values.quick || values.only || values.bus)) {
    throw new Error('--write records whole rows at full length. Leave out --quick, --only and --bus.');
  }
  if (values.write && values.released) {
    throw new Error('--write records the current code only. Leave out --released.');
  }
  const patience = Number(values.patience ?? (values.quick ? 0 : PATIENCE));
  if (!(patience >= 0)) throw new Error('--patience takes a number of seconds.');
  const offered = values.bus ? busOnly(rows) : rows;
  const offBus = positionals.find((name) => !offered.some((row) => row.name === name));
  if (offBus !== undefined) throw new Error(`The row ${offBus} does not use publish. Leave out --bus.`);
  const named = offered.filter((row) => positionals.length === 0 || positionals.includes(row.name));
  const release = values.released && !values.help && copyForRelease();
  const chosen = release ? named.map((row) => withReleased(row, release.sources)) : named;
  const known = new Set(chosen.flatMap((row) => Object.keys(row.contenders(values))));
  const stranger = values.only?.find((name) => !known.has(name));
  if (stranger !== undefined) {
    throw new Error(`There is no contender ${JSON.stringify(stranger)}. Use ${[...known].join(', ')}.`);
  }
  return {
    ...values,
    chosen,
    release,
    patience,
    profiles: fromCaller(values['cpu-prof']),
    json: fromCaller(values.json),
  };
}

async function run(command) {
  const machine = describeMachine();
  console.log(machine);
  const gate = new SpeedGate(bestSavedProbe(ROOT, machine));
  const results = [];
  for (const row of command.chosen) {
    const result = await measureRow(row, gate, command);
    if (!result) continue;
    results.push(result);
    console.log(formatRow(result));
    // Row by row, so that a run which is cut short loses nothing.
    if (command.write && result.failures.length === 0) await writeReport(ROOT, machine, [result]);
  }
  await gate.close();
  if (command.release) console.log(formatBesideRelease(results, command.release.commit));
  console.log(formatSummary(results, command));
  if (command.json) writeFileSync(command.json, JSON.stringify({ machine, rows: results }, null, 2));
  if (results.some(({ failures }) => failures.length > 0)) process.exitCode = 1;
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => stopAllTeams().then(() => process.exit(1)));
}

let command;
try {
  command = readCommand();
} catch (error) {
  console.error(`${error.message}\nSee: npm run bench -- --help`);
  process.exit(2);
}
if (command.help) console.log(USAGE);
else await run(command);
