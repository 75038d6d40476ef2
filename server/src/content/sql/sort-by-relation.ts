/**
 * Recognises the three nested selects by which Strapi sorts by a relation. The innermost, flat select finds the rows
 * and their sort values, the middle select numbers the matches for each id, and the outer select fetches each id's
 * first.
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

/** The tokens as text, with the parentheses after `word` emptied, and the tokens that were inside the parentheses. */
function hollowed(tokens: readonly Token[], word: string): [text: string, inside: readonly Token[]] {
  const cursor = new Cursor(tokens);
  const start = cursor.until(word);
  const inside = (cursor.take(word) && cursor.group()) || [];
  return [`${textOf(start)} ${word} ( ) ${textOf(cursor.until())}`, inside];
}

/**
 * The shape of the innermost select, adjusted to stand for the whole statement: all its columns count as `deciding`,
 * and the columns that the outer select returns count as `selected`. `undefined` for any other statement.
 */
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
