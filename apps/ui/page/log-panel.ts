import type { Fault, LogRecord, Priority, Router } from '@chanmesh/router';
import { byId, element, setText } from './dom.js';
import { KeptValue } from './kept-value.js';
import { type Line, LineList } from './line-list.js';
import { counted, show } from './text.js';

const PRIORITIES: readonly Priority[] = ['debug', 'info', 'warn', 'error'];
const MAX_TEXT = 10_000;

interface LogLine extends Line {
  /** In lower case. */
  readonly searched: string;
}

/** Shows the logs, and above them the faults, which no log line pushes out. */
export function showLogsAndFaults(router: Router): void {
  const faults = new LineList<LogLine>(byId('faults'), byId('pause-faults'));
  const logs = new LineList<LogLine>(byId('log-lines'), byId('pause-logs'));
  const [search, level] = [byId<HTMLInputElement>('log-search'), byId<HTMLSelectElement>('log-level')];
  const narrow = (): void => {
    const wanted = search.value.trim().toLowerCase();
    const shown: string[] = PRIORITIES.slice(PRIORITIES.indexOf(level.value as Priority));
    logs.narrow(({ className, searched }) => shown.includes(className) && searched.includes(wanted));
    faults.narrow(({ searched }) => searched.includes(wanted));
  };
  search.oninput = level.onchange = narrow;
  narrow();

  let faultCount = 0;
  const countFaults = (count: number): void => {
    faultCount = count;
    byId('fault-box').hidden = byId('fault-alarm').hidden = count === 0;
    for (const id of ['fault-count', 'fault-alarm']) setText(byId(id), counted(count, 'fault'));
  };
  byId('clear-faults').onclick = () => {
    faults.clear();
    countFaults(0);
    search.focus();
  };

  router.subscribe(router.sys.log, (record) => logs.add(lineOfRecord(record)));
  router.subscribe(router.sys.fault, (fault) => {
    faults.add(lineOfFault(fault));
    countFaults(faultCount + 1);
  });
}

function lineOfRecord({ priority, source, info }: LogRecord): LogLine {
  const kept = new KeptValue(info);
  const isText = typeof info === 'string' || info instanceof Error;
  const className = PRIORITIES.includes(priority) ? priority : 'info';
  return lineOf(className, source, isText ? show(info, MAX_TEXT) : kept.preview(), kept);
}

function lineOfFault({ source, error }: Fault): LogLine {
  const text = `${show(error.code ?? 'fault', 40)}: ${show(error, MAX_TEXT)}`;
  return lineOf('fault', source, text, new KeptValue(error));
}

function lineOf(className: string, source: string, text: string, kept: KeptValue): LogLine {
  const from = show(source, MAX_TEXT);
  return {
    className,
    key: kept.compact.whole ? `${from}\n${kept.compact.text}` : undefined,
    searched: `${from} ${text} ${kept.compact.text}`.toLowerCase(),
    summary: () => [element('b', '', show(from, 60)), show(text, 300)],
    details: () => kept.inFull(),
  };
}
