/** No dot first, so neither `..` nor a hidden file. No `@`, so no folder has the name of a file. */
const SEGMENT = /^[\w~-][\w.~-]{0,99}$/;
/** No slash. The web server rules in docs/edge.md admit the same characters. */
const QUERY = /^[\w=&%*,:$+[\].-]{0,200}$/;

const EXTENSIONS = new Map([
  ['application/json', 'json'],
  ['text/html', 'html'],
]);

/** `/api/a?b=c` becomes `api/a/@b=c.json`. `undefined` for a URL that cannot be a safe name just as it is written. */
export function fileNameOf(url: string, contentType: string): string | undefined {
  const mark = url.includes('?') ? url.indexOf('?') : url.length;
  const [root, ...segments] = url.slice(0, mark).replace(/\/$/, '').split('/');
  const query = url.slice(mark + 1);
  const extension = EXTENSIONS.get(contentType.split(';', 1)[0] ?? '');

  const isSafe =
    root === '' && segments.length <= 16 && segments.every((segment) => SEGMENT.test(segment)) && QUERY.test(query);
  return isSafe && extension ? [...segments, `@${query}.${extension}`].join('/') : undefined;
}

/** The URL that a file stands for, or `undefined` if no URL has this name. */
export function urlOf(fileName: string): string | undefined {
  const [, folder, query] = /^((?:[^./@][^/@]*\/)*)@([^/]*)\.(?:json|html)$/.exec(fileName) ?? [];
  return folder === undefined ? undefined : `/${folder.slice(0, -1)}${query ? `?${query}` : ''}`;
}
