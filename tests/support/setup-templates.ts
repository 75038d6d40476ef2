import { scratchFolder } from './processes.mjs';

/** A folder for the seeded databases that the tests of one run copy. */
export default function setup({ provide }) {
  const { folder, remove } = scratchFolder('templates');
  provide('templates', folder);
  return remove;
}
