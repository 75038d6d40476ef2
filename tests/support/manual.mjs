import { readFileSync } from 'node:fs';
import path from 'node:path';

import { ROOT } from './app-folder.mjs';

/** The first code block of a page that contains `mark`, so that tests run what the manual says. */
export function snippetOf(page, mark, replacements = {}) {
  const blocks = [...readFileSync(path.join(ROOT, 'docs', page), 'utf8').matchAll(/^```\w+\n([^]*?)^```/gm)].map(
    ([, code]) => code,
  );
  const snippet = blocks.find((code) => code.includes(mark));
  return Object.entries(replacements).reduce((text, [from, to]) => text.replaceAll(from, to), snippet);
}
