// The notes on a line besides REPLY and FAILURE. docs/internals/wire-calls.md gives their fields.

/** Caller to server: nobody waits for this call any more. */
export const CANCEL = 2;
/** Writer to reader: one value, and then no more values. */
export const ITEM = 3;
export const END = 4;
/** Reader to writer: room for more values, and then no more wanted. */
export const CREDIT = 5;
export const STOP = 6;
/** Either way: something was unreadable, so nothing under way on the line can be trusted to finish. */
export const RESET = 7;
