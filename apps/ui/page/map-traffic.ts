import type { Id } from '@chanmesh/router';
import { REPORT_PATH } from '../src/report.js';

/** Whether an id is that of a report, under any mount. The map itself works by those. */
export function isMapTraffic(id: Id): boolean {
  return id.toString().includes(`${REPORT_PATH}/`);
}
