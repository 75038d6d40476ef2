import { writeFileSync } from 'node:fs';

import { expect, test } from 'vitest';

import { start } from '../support/processes.mjs';
import { expectServesStaticFiles } from '../support/web-server';

test('nginx serves the static files, compressed, with Strapi stopped', async () => {
  const web = await expectServesStaticFiles('try_files', ({ folder, snippet }) => {
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
      .map((name) => `${name}_temp_path ${folder}/${name};`)
      .join(' ');
    writeFileSync(
      `${folder}/nginx.conf`,
      `daemon off; pid ${folder}/pid; events {} http { access_log off; ${paths} ${snippet} }`,
    );
    return start('nginx', ['-e', 'stderr', '-c', `${folder}/nginx.conf`]);
  });
  expect((await web.get('/api/articles')).headers['content-encoding']).toBe('gzip');
});
