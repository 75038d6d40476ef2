/** The app's middlewares by name, and which of them the owner has declared safe to skip. */
import { digest } from '../../core/support/digest';
import { quote } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import type { Middleware } from '../koa';

/** One middleware of the app, wherever it runs. */
export interface Stage {
  /** Names no other stage, once `settle` has run. */
  name: string;
  isSafe: boolean;
  /** Other names by which `safeMiddlewares` may mean it. */
  readonly aliases: string[];
}

/** How earlier releases named a function. */
const nameBySource = (middleware: Middleware): string =>
  middleware.name || `anonymous-${digest(middleware.toString()).slice(0, 8)}`;

export class Stages {
  readonly #stages = new Map<string | Middleware, Stage>();

  /** One from Strapi's registry, or given by its path. */
  named(name: string): Stage {
    return this.#add(name, { name, isSafe: false, aliases: [] });
  }

  /** One given as a function. `name` says where it was registered. */
  ofFunction(middleware: Middleware, name: string): Stage {
    return this.#add(middleware, { name, isSafe: false, aliases: [nameBySource(middleware)] });
  }

  /** Call once all are known. Numbers those that share a name, and marks the safe ones. */
  settle(safeNames: readonly string[], log: Logger): void {
    const stages = [...this.#stages.values()];
    for (const name of new Set(stages.map((stage) => stage.name))) {
      const sharing = stages.filter((stage) => stage.name === name);
      if (sharing.length === 1) continue;
      sharing.forEach((stage, index) => {
        stage.aliases.push(name);
        stage.name = `${name}#${index + 1}`;
      });
    }

    for (const name of safeNames) {
      const exact = stages.filter((stage) => stage.name === name);
      const [stage, ...others] = exact.length > 0 ? exact : stages.filter(({ aliases }) => aliases.includes(name));
      if (stage && others.length === 0) {
        stage.isSafe = true;
        continue;
      }
      const problem = stage
        ? `matches several middlewares, so it allows none. Name each one: ${[stage, ...others].map((one) => one.name).join(', ')}`
        : 'matches no middleware, so it allows nothing';
      log.warn(`responses.safeMiddlewares: ${quote(name)} ${problem}.`);
    }
  }

  #add(identity: string | Middleware, stage: Stage): Stage {
    const known = this.#stages.get(identity) ?? stage;
    this.#stages.set(identity, known);
    return known;
  }
}
