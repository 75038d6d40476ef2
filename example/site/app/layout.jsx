import { strapi } from '../lib/strapi';

export const metadata = { title: 'Cache Flag with Next.js' };

export default async function Layout({ children }) {
  const homepage = await strapi.get('/api/homepage');
  return (
    <html lang="en">
      <body>
        <nav>
          <a href="/">{homepage?.data.headline ?? 'Home'}</a> · <a href="/tags">Tags</a>
        </nav>
        {children}
      </body>
    </html>
  );
}
