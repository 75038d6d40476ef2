import type { InvalidatedFragments } from '../../../server/src/contracts';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { useTranslate } from '../messages';

export function InvalidatedList({ count, labels }: InvalidatedFragments) {
  const t = useTranslate();

  return (
    <Chips label={t('activity.ended', { count })} more={count - labels.length}>
      {labels.map((label) => (
        <Chip key={label}>{label}</Chip>
      ))}
    </Chips>
  );
}
