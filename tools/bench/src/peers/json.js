/** For libraries that carry bytes or text: objects go as JSON, as their manuals show, and bytes as they are. */
export function codecFor(binary) {
  if (binary) return { encode: (bytes) => bytes, decode: (bytes) => bytes };
  return { encode: (value) => JSON.stringify(value), decode: (bytes) => JSON.parse(bytes.toString()) };
}
