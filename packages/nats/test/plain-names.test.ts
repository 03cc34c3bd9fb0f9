import { plainNameOf, plainPathIn } from '../src/wire/plain-names.js';

const TOKEN = /^[\w!#&'()+:;=@~-]+$/;
const ALPHABET = ['a', '-', '/', '.', '*', '%', 'é'];

/** Every text of up to `length` characters. */
const texts = (length: number): string[] =>
  length === 0 ? [''] : ['', ...texts(length - 1).flatMap((rest) => ALPHABET.map((first) => first + rest))];

test('a text is converted if all its tokens are plain, and otherwise left to the general way', () => {
  const respelt = (text: string, from: string, to: string) =>
    text.split(from).every((token) => TOKEN.test(token)) ? text.split(from).join(to) : undefined;
  const all = texts(5);
  expect(all.map((text) => plainNameOf(`/${text}`))).toEqual(all.map((text) => respelt(text, '/', '.')));
  expect(all.map((text) => plainPathIn(`head.${text}`, 5))).toEqual(
    all.map((text) => respelt(text, '.', '/')?.replace(/^/, '/')),
  );
  expect([plainNameOf('a/b'), plainNameOf(`/${'a'.repeat(600)}`)]).toEqual([undefined, undefined]);
});
