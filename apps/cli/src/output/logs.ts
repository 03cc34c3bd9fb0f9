import type { Fault, LogRecord } from '@chanmesh/router';
import { LOG_LEVELS } from '../arguments/commands.js';
import { described } from '../failure.js';
import { asJson, asText } from './values.js';

// Records may come from a peer, so no field is trusted to have its type.

export function reaches(record: LogRecord, level: string): boolean {
  const levels: readonly string[] = LOG_LEVELS;
  return levels.indexOf(record.priority) >= levels.indexOf(level);
}

export function logLine({ timestamp, priority, source, info }: LogRecord, json: boolean): string {
  if (json) return asJson({ type: 'log', timestamp, priority, source, info });
  return `${time(timestamp)} ${asText(priority)} [${asText(source)}] ${asText(info)}`;
}

export function faultLine({ timestamp, source, error }: Fault, json: boolean): string {
  if (json) return asJson({ type: 'fault', timestamp, source, error });
  return `${time(timestamp)} fault [${asText(source)}] ${asText(described(error))}`;
}

function time(timestamp: unknown): string {
  return new Date(typeof timestamp === 'number' ? timestamp : NaN).toJSON() ?? '-';
}
