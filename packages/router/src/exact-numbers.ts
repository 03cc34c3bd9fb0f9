/** The start of the first number in valid JSON that parsing would change. */
export function inexactNumberIn(json: string): string | undefined {
  if (!/\d{16}|\de\+?\d{3}/i.test(json)) return undefined;
  const outsideStrings = json.replace(/\\./g, '').replace(/"[^"]*"/g, '');
  return outsideStrings
    .match(/\d[\d.e+-]*/gi)
    ?.find((number) => !(/\D/.test(number) ? Number.isFinite : Number.isSafeInteger)(Number(number)))
    ?.slice(0, 40);
}
