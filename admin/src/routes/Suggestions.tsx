import { Typography } from '@strapi/design-system';

import type { Suggestion } from '../../../server/src/contracts';
import { Card } from '../components/Card';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';

const SHOWN = 10;

export function Suggestions({ suggestions }: { suggestions: Suggestion[] }) {
  const t = useTranslate();
  const { duration } = useFormats();
  if (suggestions.length === 0) return null;

  return (
    <Card title={t('suggestions.title')} hint={t('suggestions.hint')}>
      <ul>
        {suggestions.slice(0, SHOWN).map(({ route, isSignedIn, setting, requests, spentMs }) => (
          <Row key={setting}>
            <Typography fontWeight="semiBold">
              {route && isSignedIn ? t('suggestions.usersOn', { route }) : (route ?? t('suggestions.users'))}
            </Typography>
            <Note>{t('suggestions.spent', { requests, time: duration(spentMs) })}</Note>
            <Note>
              {t('suggestions.set')} <code>{setting}</code>
            </Note>
          </Row>
        ))}
      </ul>
      {suggestions.length > SHOWN && <Note>{t('more', { count: suggestions.length - SHOWN })}</Note>}
    </Card>
  );
}
