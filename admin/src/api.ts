import { getFetchClient, useNotification } from '@strapi/strapi/admin';
import { useCallback, useEffect, useState } from 'react';

import { type InvalidateRequest, type InvalidateResponse, PLUGIN_ID } from '../../server/src/contracts';
import { useTranslate } from './messages';

const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export async function send<Answer>(method: 'post' | 'put', path: string, body: object): Promise<Answer> {
  return (await getFetchClient()[method]<Answer>(`/${PLUGIN_ID}${path}`, body)).data;
}

export interface Resource<Data> {
  data: Data | undefined;
  error: string | undefined;
  reload: () => void;
  replace: (data: Data) => void;
}

/**
 * Fetches one of the plugin's admin routes. With `refreshMs`, fetches it again that long after each response. The
 * previous data stays in view during a reload.
 */
export function useResource<Data>(path: string, refreshMs?: number): Resource<Data> {
  const [data, replace] = useState<Data>();
  const [error, setError] = useState<string>();
  const [attempt, setAttempt] = useState(0);
  const reload = useCallback(() => setAttempt((count) => count + 1), []);

  useEffect(() => {
    const request = new AbortController();
    let timer: number | undefined;
    void getFetchClient({ signal: request.signal })
      .get<Data>(`/${PLUGIN_ID}${path}`)
      .then((response) => {
        replace(response.data);
        setError(undefined);
      })
      .catch((failure: unknown) => request.signal.aborted || setError(messageOf(failure)))
      .then(() => {
        if (refreshMs && !request.signal.aborted) timer = window.setTimeout(reload, refreshMs);
      });
    return () => {
      request.abort();
      window.clearTimeout(timer);
    };
  }, [path, refreshMs, attempt, reload]);

  return { data, error, replace, reload };
}

/**
 * The notification that an action asks for. A string is a success message. An info or warning stays until the user
 * closes it.
 */
type Report = string | { type: 'info' | 'warning'; message: string };

/**
 * `run` runs an action and shows its report or error as a notification. It resolves to true only for a success message.
 */
export function useAction(): { isBusy: boolean; run: (action: () => Promise<Report>) => Promise<boolean> } {
  const { toggleNotification } = useNotification();
  const [isBusy, setBusy] = useState(false);

  async function run(action: () => Promise<Report>): Promise<boolean> {
    setBusy(true);
    try {
      const report = await action();
      const isSuccess = typeof report === 'string';
      toggleNotification(isSuccess ? { type: 'success', message: report } : { ...report, blockTransition: true });
      return isSuccess;
    } catch (error) {
      toggleNotification({ type: 'danger', message: messageOf(error), blockTransition: true });
      return false;
    } finally {
      setBusy(false);
    }
  }
  return { isBusy, run };
}

export function useInvalidate(): {
  isBusy: boolean;
  invalidate: (request: InvalidateRequest, name?: string) => Promise<boolean>;
} {
  const t = useTranslate();
  const { isBusy, run } = useAction();

  const invalidate = (request: InvalidateRequest, name?: string): Promise<boolean> =>
    run(async () => {
      const { all, flags, unknown = [] } = await send<InvalidateResponse>('post', '/invalidate', request);
      const { flag, nearMatch } = unknown.find((doubt) => doubt.nearMatch) ?? {};
      if (flag && nearMatch) return { type: 'warning', message: t('invalidate.typo', { flag, nearMatch }) };
      const unknownFlags = unknown.map((doubt) => doubt.flag).join(', ');
      if (unknownFlags) return { type: 'info', message: t('invalidate.unknown', { flags: unknownFlags }) };
      return all ? t('invalidate.all.done') : t('invalidate.done', { what: name ?? flags.join(', ') });
    });
  return { isBusy, invalidate };
}
