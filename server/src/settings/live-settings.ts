/**
 * Keeps the shared `Settings` object in step with what the admin panel has stored.
 *
 * A save invalidates everything when its transaction commits. So whatever is still cached was made under the present
 * settings, and a hit needs no check. An instance rereads the stored settings when it sees that everything was
 * invalidated. After checking for that, it trusts its settings for one lease (`LEASE_MS`). A save waits one lease
 * before it returns, so that every instance's lease has run out by then.
 */
import { setTimeout as pause } from 'node:timers/promises';

import type { Core } from '@strapi/strapi';

import type { Settings } from '../config';
import type { Content } from '../content';
import { SETTING_NAMES, type SettingField, type SettingName, type SettingValue } from '../contracts';
import { ALL } from '../core/invalidation/invalidation';
import type { GuardedStore } from '../core/store/guarded-store';
import type { Position } from '../core/store/store';
import { digest } from '../core/support/digest';
import { InputError, messageOf } from '../core/support/errors';
import type { Logger } from '../core/support/logger';
import { SharedRuns } from '../core/support/shared-runs';
import { within } from '../core/support/timeout';
import { EVERYTHING } from '../core/tags/tags';
import { type OwnConnections, sessionOn } from '../database/own';
import type { SettingsWatch } from '../http/arrival';
import { FIELDS } from './fields';
import { readSettingRows, writeSettingRow } from './setting-rows';

/**
 * Longer than the lease of the database store's ledger, so that these checks alone never make an instance take such a
 * lease, which writers would have to wait for.
 */
const LEASE_MS = 500;
/** Long enough for a lease to run out even on an instance whose clock runs 5% slower. */
const WAIT_MS = LEASE_MS * 1.05;
const LOOK_MS = 5000;

type SettingChanges = Partial<Record<SettingName, SettingValue>>;

/** Some values cannot be used. Nothing was saved. */
export class FieldErrors extends InputError {
  constructor(readonly fields: Partial<Record<SettingName, string>>) {
    super(
      Object.entries(fields)
        .map(([name, message]) => `${name}: ${message}`)
        .join(' '),
    );
  }
}

interface Parts {
  readonly strapi: Core.Strapi;
  readonly connections: OwnConnections;
  readonly settings: Settings;
  readonly store: Pick<GuardedStore, 'position' | 'positionNow' | 'holds' | 'lastReading'>;
  readonly content: Pick<Content, 'invalidate'>;
  readonly log: Logger;
}

export class LiveSettings implements SettingsWatch {
  revision = '';
  readonly #editable: readonly SettingName[];
  readonly #defaults: ReadonlyMap<SettingName, SettingValue>;
  readonly #looks = new SharedRuns(() => this.#look());
  #stored = new Map<SettingName, SettingValue>();
  /** The latest position at which the settings were known to be the stored ones. */
  #checkedAt: Position | undefined;
  #leaseEnd = -Infinity;
  #reloadsAsked = 0;
  #reloadsDone = 0;

  constructor(private readonly parts: Parts) {
    this.#editable = SETTING_NAMES.filter((name) => !parts.settings.fixed.includes(name));
    this.#defaults = new Map(this.#editable.map((name) => [name, FIELDS[name].show(parts.settings)]));
  }

  /** Call once the store has started. */
  async start(): Promise<void> {
    await this.#load(await this.parts.store.position());
  }

  get isDue(): boolean {
    return performance.now() >= this.#leaseEnd;
  }

  renew(): Promise<unknown> | undefined {
    const now = performance.now();
    if (!this.#isCheckedAt(this.parts.store.positionNow())) return this.#lookWithinLimit();
    this.#leaseEnd = now + LEASE_MS;
    return undefined;
  }

  async wasCurrentAt(revision: string | undefined, since: Position | undefined): Promise<boolean> {
    return (this.#isCheckedAt(since) || (await this.#lookWithinLimit()) === true) && revision === this.revision;
  }

  async list(): Promise<SettingField[]> {
    await this.#reload();
    return SETTING_NAMES.map((name) => ({
      name,
      value: this.#stored.get(name) ?? FIELDS[name].show(this.parts.settings),
      isLocked: !this.#editable.includes(name),
    }));
  }

  /** Once it returns, every request that starts on any instance is handled by the new settings. */
  async save(changes: SettingChanges): Promise<void> {
    const { strapi, content } = this.parts;
    const values = this.#validated(changes);
    if (values.length === 0) return;

    await strapi.db.transaction(async () => {
      for (const [name, value] of values) await writeSettingRow(strapi, name, value);
      await content.invalidate(ALL);
    });
    await Promise.all([this.#reload(), pause(WAIT_MS)]);
  }

  #validated(changes: SettingChanges): [SettingName, SettingValue][] {
    const errors: FieldErrors['fields'] = {};
    const values: [SettingName, SettingValue][] = [];
    for (const name of SETTING_NAMES) {
      const value = changes[name];
      if (value === undefined) continue;
      try {
        this.#check(name, value);
        values.push([name, value]);
      } catch (error) {
        errors[name] = messageOf(error);
      }
    }
    if (Object.keys(errors).length > 0) throw new FieldErrors(errors);
    return values;
  }

  #check(name: SettingName, value: SettingValue): void {
    const kind = typeof this.#defaults.get(name);
    if (!this.#editable.includes(name)) throw new InputError('It is set in config/plugins, and can only change there.');
    if (typeof value !== kind) throw new InputError(kind === 'boolean' ? 'Expected true or false.' : 'Expected text.');
    if (name === 'graphql.enabled' && value && !this.parts.strapi.plugin('graphql'))
      throw new InputError('The GraphQL plugin is not installed.');
    FIELDS[name].parse(value);
  }

  #isCheckedAt(position: Position | undefined): boolean {
    const checkedAt = this.#checkedAt;
    return position !== undefined && checkedAt?.epoch === position.epoch && checkedAt.sequence >= position.sequence;
  }

  #lookWithinLimit(): Promise<boolean | undefined> {
    return within(LOOK_MS, this.#looks.next(), () => undefined);
  }

  /** Rereads the stored settings even if the cache store, which may be failing, shows no invalidation. */
  async #reload(): Promise<void> {
    this.#reloadsAsked += 1;
    await this.#looks.next();
  }

  /** Whether the settings are now known to be the stored ones. It never rejects. */
  async #look(): Promise<boolean> {
    const { store, log } = this.parts;
    const [beganAt, reloadsAsked] = [performance.now(), this.#reloadsAsked];
    const position = await store.position();
    const isUnchanged = position && this.#checkedAt && (await store.holds(this.#checkedAt, [EVERYTHING]));
    try {
      // The database is known to be down, and trying to read it would delay each request.
      if (store.lastReading && reloadsAsked === this.#reloadsDone) return false;
      if (isUnchanged && reloadsAsked === this.#reloadsDone) this.#checkedAt = position;
      else await this.#load(position);
      this.#reloadsDone = reloadsAsked;
      return true;
    } catch (error) {
      log.warn(`Could not read the admin panel's settings, so no response is stored: ${messageOf(error)}`);
      return false;
    } finally {
      this.#leaseEnd = beganAt + LEASE_MS;
    }
  }

  /** `position` must have been read before this call, so that a save during the load is noticed by the next check. */
  async #load(position: Position | undefined): Promise<void> {
    const { strapi, connections, settings, log } = this.parts;
    const rows = [...(await readSettingRows(strapi, sessionOn(connections.other, LOOK_MS)))].filter(([name]) =>
      this.#editable.includes(name),
    );
    const revision = rows.length === 0 ? '' : digest(JSON.stringify(rows));
    this.#checkedAt = position;
    if (revision === this.revision) return;

    this.revision = revision;
    this.#stored = new Map();
    for (const [name, value] of this.#defaults) FIELDS[name].parse(value)(settings);
    for (const [name, value] of rows) {
      try {
        if (value === undefined) throw new InputError('It is damaged, or from a later release.');
        FIELDS[name].parse(value)(settings);
        this.#stored.set(name, value);
      } catch (error) {
        log.warn(`The stored setting ${name} cannot be used. ${messageOf(error)} Save it again in the admin panel.`);
        // The unreadable list may have excluded any path, so exclude them all.
        if (name === 'responses.exclude') FIELDS[name].parse('*')(settings);
      }
    }
  }
}
