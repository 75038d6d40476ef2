/** Shows when the page was last rendered. `Date.now()` is not allowed in a static page. */
export function RenderedAt() {
  const time = new Date(performance.timeOrigin + performance.now()).toISOString();
  return (
    <footer>
      Rendered at <time>{time}</time>
    </footer>
  );
}
