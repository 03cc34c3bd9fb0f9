import type { Fault, LogRecord } from '@chanmesh/router';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { faultLine, logLine, reaches } from '../output/logs.js';
import { note, print } from '../output/terminal.js';
import { stopped } from '../stopping.js';

export async function run(args: Arguments): Promise<void> {
  const [json, level = 'info'] = [args.has('json'), args.text('log')];
  await withClient(args, async (router) => {
    router.subscribe<LogRecord>(router.sys.log, (record, id) =>
      id.member === 'remote' && reaches(record, level) ? print(logLine(record, json)) : undefined,
    );
    router.subscribe<Fault>(router.sys.fault, (fault, id) =>
      id.member === 'remote' ? print(faultLine(fault, json)) : undefined,
    );
    await Promise.race([router.settled(), stopped]);
    note('Following logs and faults. Nothing will come unless the router shares them (--share-logs).');
    await stopped;
  });
}
