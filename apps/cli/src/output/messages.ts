import type { Id, MessageHeaders } from '@chanmesh/router';
import type { Arguments } from '../arguments/parse.js';
import { mistake } from '../failure.js';
import { asJson, asText, senderAsText } from './values.js';

export interface ShownMessage {
  /** Only a tap knows it. */
  readonly kind?: string;
  readonly id: Id;
  readonly headers?: MessageHeaders | undefined;
  readonly value: unknown;
}

const WIDEST_KIND = 'publish'.length;

/** Gives the line for a message, as `--json`, `--values` and `--from` have it. */
export function messageFormat(args: Arguments): (message: ShownMessage) => string {
  const [json, valuesOnly, withFrom] = [args.has('json'), args.has('values'), args.has('from')];
  if (valuesOnly && withFrom) throw mistake('--values prints values alone. Leave it out, or --from.');
  return ({ kind, id, headers, value }) => {
    const from = withFrom ? id.from : undefined;
    if (valuesOnly) return json ? asJson(value) : asText(value);
    if (json) return asJson({ kind, id: id.value, from, headers, value: value ?? null });
    return (
      (kind ? `${kind.padEnd(WIDEST_KIND)} ` : '') +
      asText(id.toString()) +
      (from ? ` ${senderAsText(from)}` : '') +
      (headers ? ` headers=${asJson(headers)}` : '') +
      ` ${asText(value)}`
    );
  };
}
