import type { Fault, LogRecord } from '@chanmesh/router';
import { printable } from '@chanmesh/router/base';
import type { Arguments } from '../arguments/parse.js';
import { fromFlags } from '../config/from-flags.js';
import { Planner } from '../config/plan.js';
import { redact } from '../config/redact.js';
import { Hub } from '../hub/hub.js';
import { faultLine, logLine, reaches } from '../output/logs.js';
import { print, record } from '../output/terminal.js';
import { asJson } from '../output/values.js';
import { overdue, setStopTimeout, stop, STOP_TIMEOUT, stopped, stopping } from '../stopping.js';

export async function run(args: Arguments): Promise<void> {
  const [json, file] = [args.has('json'), args.text('config')];
  const source = fromFlags(
    args,
    file ? await (await import('../config/from-file.js')).fromFile(file) : undefined,
  );
  const plan = await new Planner(source).plan();
  if (args.has('check')) {
    const lines = JSON.stringify(redact(plan), undefined, json ? 0 : 2).split('\n');
    return print(lines.map(printable).join('\n'));
  }

  if (!args.has('stop-timeout')) {
    const drains = [...plan.listen, ...plan.dial].map(({ timeouts }) => timeouts?.drain ?? 0);
    setStopTimeout(Math.max(STOP_TIMEOUT, ...drains));
  }

  const hub = new Hub(plan, source);
  const { router } = hub;
  const least = args.has('quiet') ? 'warn' : 'debug';
  router.subscribe<LogRecord>(router.sys.log, (entry, { member }) => {
    if (member === 'local' && reaches(entry, plan.log) && reaches(entry, least)) record(logLine(entry, json));
  });
  router.subscribe<Fault>(router.sys.fault, (fault, { member }) => {
    if (member === 'local') record(faultLine(fault, json));
  });

  const announce = (event: string, url?: string): void =>
    void print(json ? asJson({ event, url }) : printable(url ? `${event} ${url}` : event));
  const starting = hub.start(announce).then(() => stopping.aborted || announce('ready'));
  try {
    await Promise.race([starting, stopped]);
    await stopped;
  } finally {
    stop();
    // What was still starting fails on the closed router.
    await hub.close(overdue);
  }
}
