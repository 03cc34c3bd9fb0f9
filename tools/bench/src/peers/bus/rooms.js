/**
 * For hubs that have rooms and no wildcards. An id of two segments is a room. Longer ids, and the pattern
 * that matches them, share the room of their first segment.
 */
export function roomOf(id) {
  const second = id.indexOf('/', 1);
  return id.includes('/', second + 1) ? id.slice(0, second) : id;
}
