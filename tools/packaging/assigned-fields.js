// TypeScript declares each field of a class, and the constructor then names most of them again. A page need not load both.

const isOwnField = (node) =>
  node.type === 'MemberExpression' && node.object.type === 'ThisExpression' && !node.computed;

/** The fields that an assignment, or a chain of them, sets. */
function fieldsSetBy(expression) {
  if (expression?.operator !== '=') return [];
  const { left, right } = expression;
  return [...(isOwnField(left) ? [left.property.name] : []), ...fieldsSetBy(right)];
}

/** The fields that a constructor sets outside any branch or callback. */
function assignedIn({ body }) {
  const statements = body.body.find(({ kind }) => kind === 'constructor')?.value.body.body ?? [];
  return statements
    .flatMap(({ expression, declarations }) => declarations?.map(({ init }) => init) ?? expression)
    .flatMap(fieldsSetBy);
}

function needlessFieldsOf(declaration) {
  const assigned = assignedIn(declaration);
  const isBare = (member) => member.type === 'PropertyDefinition' && !member.value && !member.static;
  return declaration.body.body.filter(
    (member) =>
      isBare(member) &&
      !member.computed &&
      member.key.type === 'Identifier' &&
      assigned.includes(member.key.name),
  );
}

/** A plugin that takes out the declaration of each field with no initial value that its constructor assigns. */
export const dropAssignedFields = {
  name: 'drop-assigned-fields',
  transform(code, file) {
    if (!/packages.\w+.dist\b/.test(file)) return null;
    const fields = this.parse(code)
      .body.map((statement) => statement.declaration ?? statement)
      .filter(({ type }) => type === 'ClassDeclaration')
      .flatMap(needlessFieldsOf);
    return fields.reduceRight((rest, { start, end }) => rest.slice(0, start) + rest.slice(end), code);
  },
};
