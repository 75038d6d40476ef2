/**
 * Recognises how Strapi sorts by a relation: a flat select finds the rows and their sort values, a second one numbers
 * them, and a third fetches the first of each by its id.
 */
import { Cursor, split } from './cursor';
import { type ReadShape, readShapeOf } from './read-shape';
import type { Token } from './tokens';

const order = (alias: string): string => String.raw`\k<${alias}> \. \w+ (?:asc|desc)`;
const orders = (alias: string): string => String.raw`order by ${order(alias)}(?: , ${order(alias)})*`;

const OUTER = new RegExp(
  String.raw`^(?:\S+ \. )?(?<table>\S+) as (?<row>\w+) inner join \( \) as (?<ranked>\w+) ` +
    String.raw`on \k<ranked> \. id = \k<row> \. id and \k<ranked> \. \w+ = \? ${orders('ranked')}(?: limit \?)?(?: offset \?)?$`,
);
const RANKING = new RegExp(
  String.raw`^select (?<found>\w+) \. id(?: , \k<found> \. \w+)* , ` +
    String.raw`row_number \( \) over \( partition by \k<found> \. id ${orders('found')} \) as \w+ from \( \) as \k<found>$`,
);

const textOf = (tokens: readonly Token[]): string => tokens.map(({ text }) => text).join(' ');

/** The text with the parentheses after `word` left empty, and what was in them. */
function hollowed(tokens: readonly Token[], word: string): [text: string, inside: readonly Token[]] {
  const cursor = new Cursor(tokens);
  const start = cursor.until(word);
  const inside = (cursor.take(word) && cursor.group()) || [];
  return [`${textOf(start)} ${word} ( ) ${textOf(cursor.until())}`, inside];
}

/** The shape of the flat select, in which every column decides, with the columns that the outer one returns. */
export function sortByRelationShapeOf(tokens: readonly Token[]): ReadShape | undefined {
  const cursor = new Cursor(tokens);
  const list = cursor.take('select') ? split(cursor.until('from'), ',').map(textOf) : [];
  const [outer, ranking] = hollowed(cursor.take('from') ? cursor.until() : [], 'join');
  const [ranked, flat] = hollowed(ranking, 'from');
  const { table, row = '' } = OUTER.exec(outer)?.groups ?? {};
  const shape = table && RANKING.test(ranked) ? readShapeOf(flat) : undefined;
  if (!shape || shape.sources[0].table !== table || shape.hasOffset || split(flat, 'limit').length > 1)
    return undefined;
  if (!textOf(flat).startsWith(`select ${shape.sources[0].alias} . id ,`) || textOf(flat).includes(' as id '))
    return undefined;

  const returned = list.map((item) => new RegExp(String.raw`^${row} \. (\w+|\*)$`).exec(item)?.[1]);
  if (!returned.every((column) => column !== undefined)) return undefined;
  for (const { selected, deciding, compared } of shape.sources) {
    for (const column of selected) for (const columns of [deciding, compared]) columns.add(column);
    selected.clear();
  }
  const [root] = shape.sources;
  for (const column of returned) for (const columns of [root.selected, root.compared]) columns.add(column);
  const returnsIds = returned.includes('id') || returned.includes('*');
  return { ...shape, returnsIds, hasOffset: outer.endsWith('offset ?'), matching: undefined };
}
