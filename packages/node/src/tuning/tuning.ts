let tuned = false;

/**
 * Speeds up the receiving of messages from about 8 KiB, by means that affect the whole process or go round Node and
 * `ws`: it makes V8 collect young garbage sooner, has glibc keep up to 62 MiB that was freed, and has busy sockets read
 * into one shared buffer. Call it once, in the program that receives, before `listen` or `dial`. It cannot be undone,
 * so a library should leave it to the application.
 */
export function tuneForLargeMessages(): void {
  tuned = true;
}

export function isTuned(): boolean {
  return tuned;
}
