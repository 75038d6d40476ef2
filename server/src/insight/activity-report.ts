/** The activity log as one admin may see it. */
import type { Settings } from '../config';
import { schemasOf } from '../content/schema/tables';
import type { ActivityItem } from '../contracts';
import type { LoggedItem, Subject } from './activity';
import { measureFragments, type Parts as FragmentParts } from './fragments';
import { instanceName } from './instance';
import { lookUpTitles, type Wanted } from './titles';

interface Parts extends FragmentParts {
  readonly settings: Settings;
}

const wantedOf = ({ uid, documentId = '' }: Subject): Wanted => ({ uid, field: 'documentId', value: documentId });

export async function reportActivity(parts: Parts, items: LoggedItem[], ability: unknown): Promise<ActivityItem[]> {
  const { strapi } = parts;
  if (items.length === 0) return [];
  // Listing the store makes it drop every invalidated fragment, which brings each item's `impact` up to date.
  const knowsImpacts = (await measureFragments(parts)) !== undefined && typeof parts.settings.store === 'string';
  const schemas = schemasOf(strapi);
  const assigned = new Set([...(await parts.sourceFlags.effective()).values()].flat());
  const named = items.flatMap(({ subjects, isHousekeeping }) => (isHousekeeping ? [] : subjects));
  const titleOf = await lookUpTitles(strapi, ability, named.filter(({ documentId }) => documentId).map(wantedOf));

  return items.map(({ impact, subjects, ...item }) => ({
    ...item,
    instance: instanceName(),
    subjects: subjects.map((subject) => ({
      name: schemas.get(subject.uid)?.info.displayName ?? subject.uid,
      documentId: subject.documentId,
      title: titleOf(wantedOf(subject))?.title,
    })),
    sourceFlags: subjects.length > 0 ? item.flags.filter((flag) => assigned.has(flag)) : item.flags,
    ended: knowsImpacts ? impact.ended : undefined,
  }));
}
