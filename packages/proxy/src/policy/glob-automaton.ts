// Runs the regular expression that picomatch made of a glob. It knows nothing of globs. The platform's own matcher
// backtracks, so its time grows by a power of the text's length for each star; Thompson's construction does not.

type Node =
  /** `test` is sticky. A `step` takes one character, and an `anchor` none. */
  | { readonly type: 'step' | 'anchor'; readonly test: RegExp }
  | { readonly type: 'sequence' | 'choice'; readonly parts: readonly Node[] }
  | { readonly type: '?' | '*' | '+' | '(?=' | '(?!'; readonly body: Node };

interface State {
  /** What must hold at a position to pass. For a step, the position is that of the character that it takes. */
  readonly guard?: RegExp | { readonly automaton: Automaton; readonly holds: boolean };
  readonly steps?: boolean;
  readonly next: State[];
  /** The last position at which it was reached. */
  seen: number;
}

const TOKEN = /\\x[\da-fA-F]{2}|\\u[\da-fA-F]{4}|\\.|\[(?:\\.|[^\]\\])*\]|\(\?.|[*+?]\??|\{\d+,?\d*\}|./gs;
const UNSUPPORTED = /^(?:\\[\dck]|\(\?[^:=!]|\{\d)/;
/** Up to this many ways to match, backtracking is the quicker. */
const MOST_WAYS = 20_000;

/** A test for a whole text, in time that is at most its length times that of `source`. */
export function linearTest(source: string): (text: string) => boolean {
  const regex = new RegExp(source, 's');
  const tree = parse(source);
  const automaton = new Automaton(tree);
  let longestNative = 0;
  for (let bit = 4096; bit >= 1; bit /= 2) {
    if (waysOf(tree, longestNative + bit) <= MOST_WAYS) longestNative += bit;
  }
  return (text) => (text.length <= longestNative ? regex.test(text) : automaton.startsIn(text)[0] === 1);
}

function parse(source: string): Node {
  const tokens = source.match(TOKEN)!.reverse();
  const unsupported = tokens.find((token) => UNSUPPORTED.test(token));
  if (unsupported)
    throw new SyntaxError(`it uses ${unsupported}, from regular expressions, which is not supported`);

  const choice = (): Node => {
    const options: Node[][] = [[]];
    for (let token = tokens.pop(); token !== undefined && token !== ')'; token = tokens.pop()) {
      const parts = options.at(-1)!;
      const mark = token[0];
      if (token === '|') options.push([]);
      else if (mark === '?' || mark === '*' || mark === '+') parts.push({ type: mark, body: parts.pop()! });
      else if (token === '(?=' || token === '(?!') parts.push({ type: token, body: choice() });
      else if (mark === '(') parts.push(choice());
      else
        parts.push({
          type: /^(?:[$^]|\\[bB])$/.test(token) ? 'anchor' : 'step',
          test: new RegExp(token, 'sy'),
        });
    }
    return { type: 'choice', parts: options.map((parts) => ({ type: 'sequence', parts })) };
  };
  return choice();
}

/** An upper bound on the ways that backtracking tries on a text of this length. */
function waysOf(node: Node, length: number): number {
  if ('test' in node) return 1;
  if ('parts' in node) {
    const ways = node.parts.map((part) => waysOf(part, length));
    return node.type === 'choice' ? ways.reduce((a, b) => a + b) : ways.reduce((a, b) => a * b, 1);
  }
  const ways = waysOf(node.body, length);
  if (node.type === '*' || node.type === '+') return (length + 1) * ways ** length;
  return node.type === '?' ? ways + 1 : ways;
}

/** Reads from the end of a text to its start, so that one pass answers a lookahead for every position. */
class Automaton {
  private readonly states: State[] = [];
  private readonly matched = this.add({ next: [] });
  private readonly entry: State;

  constructor(tree: Node) {
    this.entry = this.build(tree, this.matched);
  }

  /** 1 at each position where a match starts. */
  startsIn(text: string): Uint8Array {
    const ahead = new Map<Automaton, Uint8Array>();
    const passes = ({ guard }: State, at: number): boolean => {
      if (!guard) return true;
      if (guard instanceof RegExp) return (guard.lastIndex = at) >= 0 && guard.test(text);
      if (!ahead.has(guard.automaton)) ahead.set(guard.automaton, guard.automaton.startsIn(text));
      return (ahead.get(guard.automaton)![at] === 1) === guard.holds;
    };
    for (const state of this.states) state.seen = -1;
    const starts = new Uint8Array(text.length + 1);
    let [here, before]: [State[], State[]] = [[], []];
    for (let at = text.length; at >= 0; at--) {
      for (let state: State | undefined = this.entry; state; state = here.pop()) {
        if (state.seen === at) continue;
        state.seen = at;
        if (state === this.matched) starts[at] = 1;
        else if (passes(state, state.steps ? at - 1 : at)) (state.steps ? before : here).push(...state.next);
      }
      [here, before] = [before, here];
    }
    return starts;
  }

  /** The state that reads `node` backwards, and then goes on to `then`. */
  private build(node: Node, then: State): State {
    if ('test' in node) return this.add({ guard: node.test, steps: node.type === 'step', next: [then] });
    if ('parts' in node) {
      if (node.type === 'sequence') return node.parts.reduce((next, part) => this.build(part, next), then);
      const next = node.parts.map((part) => this.build(part, then));
      return next.length === 1 ? next[0]! : this.add({ next });
    }
    if (node.type === '?') return this.add({ next: [this.build(node.body, then), then] });
    if (node.type === '(?=' || node.type === '(?!')
      return this.add({
        guard: { automaton: new Automaton(node.body), holds: node.type === '(?=' },
        next: [then],
      });
    const loop = this.add({ next: [then] });
    const body = this.build(node.body, loop);
    loop.next.push(body);
    return node.type === '*' ? loop : body;
  }

  private add({ guard, steps = false, next }: Omit<State, 'seen'>): State {
    const state = { guard, steps, next, seen: -1 };
    this.states.push(state);
    return state;
  }
}
