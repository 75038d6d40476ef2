import { Box, Flex, Tabs } from '@strapi/design-system';
import { Layouts, Page } from '@strapi/strapi/admin';
import { useSearchParams } from 'react-router-dom';

import { ActivityTab } from './activity/ActivityTab';
import { CachedTab } from './cached/CachedTab';
import { FlagsTab } from './flags/FlagsTab';
import { InvalidateAllButton } from './flags/InvalidateAllButton';
import { useTranslate } from './messages';
import { OperationsTab } from './operations/OperationsTab';
import { OverviewTab } from './overview/OverviewTab';
import { type Allowed, useAllowed } from './permissions';
import { RoutesTab } from './routes/RoutesTab';
import { SettingsTab } from './settings/SettingsTab';

const TABS = [
  { name: 'flags', Content: FlagsTab, isShown: ({ canRead, canInvalidate }: Allowed) => canRead || canInvalidate },
  { name: 'overview', Content: OverviewTab, isShown: ({ canRead }: Allowed) => canRead },
  { name: 'routes', Content: RoutesTab, isShown: ({ canRead }: Allowed) => canRead },
  { name: 'entries', Content: CachedTab, isShown: ({ canRead }: Allowed) => canRead },
  { name: 'activity', Content: ActivityTab, isShown: ({ canRead }: Allowed) => canRead },
  {
    name: 'operations',
    Content: OperationsTab,
    isShown: ({ canRead, canInvalidate }: Allowed) => canRead && canInvalidate,
  },
  { name: 'settings', Content: SettingsTab, isShown: ({ canChangeSettings }: Allowed) => canChangeSettings },
] as const;

export default function App() {
  const t = useTranslate();
  const allowed = useAllowed();
  const [parameters, setParameters] = useSearchParams();

  if (allowed.isLoading) return <Page.Loading />;

  const tabs = TABS.filter(({ isShown }) => isShown(allowed));
  const current = (tabs.find(({ name }) => name === parameters.get('tab')) ?? tabs[0])?.name;
  if (!current) return <Page.NoPermissions />;

  return (
    <Page.Main>
      <Page.Title>{t('name')}</Page.Title>
      <Layouts.BaseHeader
        title={t('name')}
        subtitle={t('subtitle')}
        primaryAction={allowed.canInvalidate && <InvalidateAllButton />}
      />
      <Layouts.Content>
        <Tabs.Root
          variant="simple"
          activationMode="manual"
          value={current}
          onValueChange={(tab: string) => setParameters({ tab })}
        >
          <Box marginBottom={6}>
            <Tabs.List aria-label={t('name')} style={{ flexWrap: 'wrap' }}>
              {tabs.map(({ name }) => (
                <Tabs.Trigger key={name} value={name}>
                  {t(`tab.${name}`)}
                </Tabs.Trigger>
              ))}
            </Tabs.List>
          </Box>
          {tabs.map(({ name, Content }) => (
            <Tabs.Content key={name} value={name}>
              <Flex direction="column" alignItems="stretch" gap={6} paddingBottom={10}>
                <Content {...allowed} />
              </Flex>
            </Tabs.Content>
          ))}
        </Tabs.Root>
      </Layouts.Content>
    </Page.Main>
  );
}
