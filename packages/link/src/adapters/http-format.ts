// A connection made of HTTP requests. docs/internals/wire-http.md describes it.

/** The query parameter that marks a request as ours. Its value is for load balancers. */
export const HTTP_MARK = 'chanmesh';
/** The type of every answer, which tells it from a proxy's own page. */
export const HTTP_TYPE = 'application/x-chanmesh';

/** The first byte of a request's body. All but OPEN go on with the key, and a position in four bytes. */
export const HttpOp = { open: 0, send: 1, receive: 2, close: 3 } as const;
export const HTTP_KEY_SIZE = 16;
export const HTTP_HEAD_SIZE = 1 + HTTP_KEY_SIZE + 4;
/** The most bytes after the head. Proxies commonly refuse a body of a megabyte. */
export const HTTP_MOST_SENT = 512 * 1024;

export const HttpStatus = {
  ok: 200,
  /** The listener has closed the connection, after the bytes in this answer. */
  last: 202,
  /** The listener has no connection with this key. */
  gone: 410,
} as const;
