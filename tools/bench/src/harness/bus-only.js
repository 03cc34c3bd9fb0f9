import { isOurs } from './names.js';

const PUBLISH = '`publish`';

/** The rows that use `publish`, each with only those contenders of ours that do. */
export function busOnly(rows) {
  return rows
    .filter(({ call }) => call.includes(PUBLISH))
    .map((row) => {
      // A row with several calls says in a contender's name which it uses.
      const publishes = (name) => isOurs(name) && (row.call === PUBLISH || name.endsWith('-publish'));
      const contenders = (settings) =>
        Object.fromEntries(Object.entries(row.contenders(settings)).filter(([name]) => publishes(name)));
      return { ...row, contenders };
    });
}
