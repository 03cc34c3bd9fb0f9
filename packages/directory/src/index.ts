export { Directory, type DirectoryOptions, type NamedCall, type NamedServer } from './directory.js';
export type { HostOptions } from './host.js';
export type { Lease } from './lease.js';
export type { MailboxSender } from './mailbox-sender.js';
export type { Mailbox, MailboxMessage, MailboxOptions } from './mailbox.js';
export { uniqueName } from './names.js';
export { type DirectoryServiceOptions, serveDirectory } from './service.js';
