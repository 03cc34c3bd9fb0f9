import { messageOf } from '@chanmesh/router/base';
import { dirname } from 'node:path';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type YAMLError,
} from 'yaml';
import { mistake } from '../failure.js';
import { readTextFile } from '../input/files.js';
import { type Path, ConfigSource, HOW_TO_QUOTE } from './source.js';

const ADVICE: Partial<Record<YAMLError['code'], string>> = {
  DUPLICATE_KEY: 'This key is given twice. Keep one.',
  MULTIPLE_DOCS: 'A second document starts here. The file must hold one.',
  TAG_RESOLVE_FAILED: `A value that starts with ! needs quotes. ${HOW_TO_QUOTE}`,
  BAD_DQ_ESCAPE: 'Double quotes give a backslash a meaning. Use single quotes, or double the backslash.',
};

/** What the parser says when it takes part of an unquoted value for syntax. */
const CURED_BY_QUOTES: readonly YAMLError['code'][] = [
  'BAD_ALIAS',
  'BAD_SCALAR_START',
  'BLOCK_AS_IMPLICIT_KEY',
  'BLOCK_IN_FLOW',
  'MISSING_CHAR',
  'UNEXPECTED_TOKEN',
];

/** What pasted text brings along. The parser blames a neighbouring line for these, in words that do not help. */
const PASTED: readonly [RegExp, string][] = [
  [/^```/, 'This is a Markdown fence. Remove it.'],
  [/^\s*\/[/*]( |\*)|^\/\//, 'A comment starts with # here.'],
  [/^ *(- )?("?\w+"?:|-)?\u00a0/, 'This line has a no-break space. Type an ordinary one.'],
];

/** Reads YAML, of which JSON is a part. */
export async function fromFile(file: string): Promise<ConfigSource> {
  const lineCounter = new LineCounter();
  const text = await readTextFile(file);
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false, logLevel: 'error' });
  const lineAt = (offset: number): string => `${file}:${lineCounter.linePos(offset).line}`;

  const [problem] = [...document.errors, ...document.warnings];
  if (problem) {
    const lines = text.split('\n');
    for (const [pattern, advice] of PASTED) {
      const index = lines.findIndex((line) => pattern.test(line));
      if (index >= 0) throw mistake(`${file}:${index + 1}: ${advice}`);
    }
    throw mistake(`${lineAt(problem.pos[0])}: ${ADVICE[problem.code] ?? explain(problem)}`);
  }
  visit(document, {
    Alias(_, alias) {
      if (alias.resolve(document)) return;
      const place = lineAt(alias.range?.[0] ?? 0);
      throw mistake(
        `${place}: A value that starts with * needs quotes, unless it names an anchor above it. ${HOW_TO_QUOTE}`,
      );
    },
  });
  if (!isMap(document.contents)) {
    throw mistake(`${file}:1: The file must hold keys and values, such as listen: tcp://127.0.0.1:7000.`);
  }
  let data;
  try {
    data = document.toJS() as Record<string, unknown>;
  } catch (thrown) {
    throw mistake(`${file}: ${messageOf(thrown)}.`);
  }
  return new ConfigSource(
    data,
    dirname(file),
    (path) => `${lineAt(offsetOf(document, path))}: ${spell(path)}`,
  );
}

function explain({ code, message }: YAMLError): string {
  // Some messages end by quoting the file, after a word and a colon. In others a colon is a word.
  const reason = `This is not valid YAML or JSON: ${message.split(/(?<=\S): /)[0]}.`;
  return CURED_BY_QUOTES.includes(code) || /flow sequence/i.test(message)
    ? `${reason} ${HOW_TO_QUOTE}`
    : reason;
}

/** Where `path` is written, or as much of it as is. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    let marker: unknown;
    if (typeof step === 'number') {
      // One item may stand for a list.
      if (isSeq(node)) marker = node = node.items[step];
    } else {
      const pair = isMap(node)
        ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
        : undefined;
      [marker, node] = [pair?.key, pair?.value];
    }
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

function spell(path: Path): string {
  const steps = path.map((step) =>
    typeof step === 'number' ? `[${step}]` : `.${String(step).slice(0, 60)}`,
  );
  return steps.join('').slice(1);
}
