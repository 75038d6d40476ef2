import { execFile } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';

import type { DeployerSettings } from '../../config/edge';
import type { Deployer } from '../types';
import { MARKER, SCRATCH } from './static-files';

type Of<Type> = Extract<DeployerSettings, { type: Type }>;

/** Runs a program without a shell. An error quotes its stderr but not its arguments, which may be secret. */
function run(
  [program, ...args]: readonly [string, ...string[]],
  cwd: string,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { cwd, env: { ...process.env, ...env }, signal, maxBuffer: 64 * 1024 * 1024 };
    const child = execFile(program, args, options, (error, stdout, stderr) =>
      error
        ? reject(new Error(`${program} failed (${error.code ?? error.signal}): ${stderr.slice(-2000)}`))
        : resolve(stdout.trim()),
    );
    child.stdin?.end();
  });
}

/**
 * Adds one commit that makes the branch equal to the folder, using a temporary repository outside the folder. It
 * refuses a branch without the plugin's marker file, since the commit would delete that branch's files.
 */
function git({ name, remote, branch }: Of<'git'>): Deployer {
  const { username = '', password = '' } = URL.canParse(remote) ? new URL(remote) : {};
  const ref = `refs/heads/${branch}`;

  return {
    name,
    secrets: [password, username.length > 8 ? username : ''],
    async deploy({ folder, signal }) {
      const repository = await mkdtemp(path.join(tmpdir(), 'cache-flag-git-'));
      const env = { GIT_DIR: repository, GIT_WORK_TREE: folder, GIT_TERMINAL_PROMPT: '0' };
      const identity = [
        '-c',
        'user.name=Cache Flag',
        '-c',
        'user.email=cache-flag@localhost',
        '-c',
        'core.autocrlf=false',
      ];
      const exec = (...args: string[]): Promise<string> => run(['git', ...identity, ...args], folder, env, signal);
      try {
        await exec('init', '--quiet');
        const exists = (await exec('ls-remote', '--', remote, ref)) !== '';
        if (exists) await exec('fetch', '--quiet', '--depth=1', '--', remote, ref);
        if (exists && (await exec('ls-tree', 'FETCH_HEAD', MARKER)) === '') {
          throw new Error(`The branch ${branch} holds files that are not the plugin's. Name a new branch.`);
        }

        await exec('add', '--all', '--force', '--', '.', `:!${SCRATCH}`);
        const tree = await exec('write-tree');
        if (exists && tree === (await exec('rev-parse', 'FETCH_HEAD^{tree}'))) return;
        const commit = await exec(
          'commit-tree',
          tree,
          '-m',
          'Update the static files',
          ...(exists ? ['-p', 'FETCH_HEAD'] : []),
        );
        await exec('push', '--quiet', '--', remote, `${commit}:${ref}`);
      } finally {
        await rm(repository, { recursive: true, force: true });
      }
    },
  };
}

function command({ name, command: words }: Of<'command'>): Deployer {
  return {
    name,
    async deploy({ folder, signal }) {
      await run(words, folder, { CACHE_FLAG_FOLDER: folder }, signal);
    },
  };
}

export function createDeployer(settings: DeployerSettings | Deployer): Deployer {
  if ('deploy' in settings) return settings;
  return settings.type === 'git' ? git(settings) : command(settings);
}
