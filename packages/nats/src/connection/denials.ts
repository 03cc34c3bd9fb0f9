/** The server has refused something for want of a permission. */
export type Denial =
  | { readonly operation: 'publish'; readonly subject: string | undefined }
  | {
      readonly operation: 'subscribe';
      readonly subject: string;
      readonly queue: string | undefined;
      /** Present if the permission was taken from a subscription that had it. The queue is then not named. */
      readonly sid: number | undefined;
    };

const VIOLATION = /^Permissions Violation/i;
// No subject holds a space, so the first space ends it, whatever quotes it holds.
const PUBLISH = /^Permissions Violation for Publish to "(\S*)"/i;
const SUBSCRIBE =
  /^Permissions Violation for Subscription to "(\S*)"(?: using queue "(\S*)"| \(sid "(\d+)"\))?/i;
const ESCAPE = /\\(?:x([\da-f]{2})|u([\da-f]{4})|U([\da-f]{8})|(.))/g;
const CONTROLS: Readonly<Record<string, string>> = { a: '\x07', b: '\b', f: '\f', v: '\v' };

/** Reads an error of the server. The client does too, but leaves the subject escaped and so misses some. */
export function readDenial(text: string): Denial | undefined {
  if (!VIOLATION.test(text)) return undefined;
  const [, subscribed, queue, sid] = SUBSCRIBE.exec(text) ?? [];
  if (subscribed !== undefined)
    return {
      operation: 'subscribe',
      subject: unquote(subscribed),
      queue,
      sid: sid ? Number(sid) : undefined,
    };
  const published = PUBLISH.exec(text)?.[1];
  return { operation: 'publish', subject: published && unquote(published) };
}

/** Undoes Go's `%q`. */
function unquote(text: string): string {
  return text.replace(ESCAPE, (_, byte?: string, short?: string, long?: string, other?: string) =>
    other ? (CONTROLS[other] ?? other) : String.fromCodePoint(parseInt((byte ?? short ?? long)!, 16)),
  );
}
