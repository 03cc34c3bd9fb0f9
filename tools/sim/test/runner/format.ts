// The file format of transcripts, after the `datadriven` tests of etcd's raft.

const SEPARATOR = '----';

/** Carries out one command, and gives the lines that it has caused. */
export type Perform = (command: string, shown: boolean) => Promise<string[]>;

/**
 * Runs a transcript's commands, and gives its text with the output that they have had this time. Blank lines part the
 * blocks. A block has comments and commands, and then `----` and the output, unless it only sets the scene.
 */
export async function replay(text: string, perform: Perform): Promise<string> {
  const blocks: string[] = [];
  for (const block of text.trim().split(/\n{2,}/)) {
    const lines = block.split('\n');
    const shown = lines.includes(SEPARATOR);
    const input = shown ? lines.slice(0, lines.indexOf(SEPARATOR)) : lines;
    const output: string[] = [];
    for (const command of input.filter((line) => !line.startsWith('#'))) {
      try {
        output.push(...(await perform(command, shown)));
      } catch (cause) {
        throw new Error(`"${command}" failed: ${(cause as Error).message}`, { cause });
      }
    }
    if (shown && output.length === 0) output.push('(nothing)');
    blocks.push([...input, ...(output.length > 0 ? [SEPARATOR, ...output] : [])].join('\n'));
  }
  return `${blocks.join('\n\n')}\n`;
}
