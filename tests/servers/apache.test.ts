import { writeFileSync } from 'node:fs';

import { test } from 'vitest';

import { start } from '../support/processes.mjs';
import { expectServesStaticFiles } from '../support/web-server';

const MODULES = ['mpm_event', 'authz_core', 'mime', 'headers', 'rewrite', 'proxy', 'proxy_http'];

test('Apache serves the static files with Strapi stopped', async () => {
  await expectServesStaticFiles('RewriteEngine', ({ folder, port, snippet }) => {
    const lines = [
      ...MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
      ...[
        `ServerName 127.0.0.1`,
        `Listen 127.0.0.1:${port}`,
        `PidFile ${folder}/pid`,
        `ErrorLog ${folder}/errors`,
        'TypesConfig /dev/null',
      ],
      ...(process.getuid() === 0 ? ['User #65534', 'Group #65534'] : []),
    ];
    writeFileSync(`${folder}/httpd.conf`, `${lines.join('\n')}\n${snippet}`);
    // Apache signals its whole process group when it stops.
    return start('apache2', ['-d', folder, '-f', 'httpd.conf', '-DFOREGROUND'], { detached: true });
  });
});
