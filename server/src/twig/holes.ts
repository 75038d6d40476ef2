import { PLUGIN_ID } from '../contracts';
import { InputError, quote } from '../core/support/errors';
import type { Context } from '../host/koa';

/**
 * Fills the holes of a cached page in the browser. It is served as a file, since Strapi's Content-Security-Policy
 * blocks inline scripts. Each hole includes it, so it must be safe to run repeatedly.
 */
const SCRIPT = `document.querySelectorAll('[data-cache-hole]').forEach(async (hole) => {
  const url = hole.getAttribute('data-cache-hole');
  hole.removeAttribute('data-cache-hole');
  const fire = (name, detail) =>
    hole.dispatchEvent(new CustomEvent('cacheflag:' + name, { bubbles: true, cancelable: true, detail: { url, ...detail } }));
  if (!fire('beforefill')) return;
  try {
    const response = await fetch(url, { mode: 'same-origin', credentials: 'same-origin', cache: 'no-store' });
    if (!response.ok) throw new Error('HTTP ' + response.status);
    const isHtml = (response.headers.get('Content-Type') || '').startsWith('text/html');
    hole[isHtml ? 'innerHTML' : 'textContent'] = await response.text();
  } catch (error) {
    return fire('error', { error });
  }
  fire('afterfill');
});
`;

export function serveHoleScript(ctx: Context): void {
  ctx.type = 'text/javascript';
  ctx.set('Cache-Control', 'public, max-age=3600');
  ctx.body = SCRIPT;
}

const escape = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

/** `placeholder` shows until the hole is filled, and stays if that fails. */
export function holeMarkup(apiPrefix: string, url: unknown, placeholder: string): string {
  if (typeof url !== 'string' || !/^\/(?![/\\])[^\s\p{Cc}]*$/u.test(url)) {
    throw new InputError(`cache_hole needs a path on this site, such as "/api/cart", but got ${quote(url)}.`);
  }
  const script = escape(`${apiPrefix}/${PLUGIN_ID}/holes.js`);
  return `<span data-cache-hole="${escape(url)}">${escape(placeholder)}</span><script src="${script}" defer></script>`;
}
