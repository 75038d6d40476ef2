/** Strapi's description of its tables, and its registry for tables that are no content types. */
import type { Core } from '@strapi/strapi';

import { defineHook, verify } from '../hook';

export interface JoinTable {
  name: string;
  joinColumn: { name: string };
  inverseJoinColumn?: { name: string };
  morphColumn?: { idColumn: { name: string }; typeColumn: { name: string } };
  orderColumnName?: string;
  inverseOrderColumnName?: string;
}

export interface Attribute {
  type: string;
  columnName?: string;
  unique?: boolean;
  target?: string;
  mappedBy?: string;
  inversedBy?: string;
  joinTable?: JoinTable;
  joinColumn?: { name: string };
  owner?: boolean;
}

export interface Model {
  uid: string;
  tableName: string;
  attributes: Record<string, Attribute>;
}

export const modelsOf = (strapi: Core.Strapi): Model[] => [...strapi.db.metadata.values()];

const modelOf = (strapi: Core.Strapi, uid: string): Model | undefined =>
  modelsOf(strapi).find((model) => model.uid === uid);

interface QueryBuilder {
  init(params: object): { getKnexQuery(): { toSQL(): { sql: string } } };
}

/**
 * The proof has Strapi build a select through a relation, without sending it, and checks that the SQL uses the table
 * and column names from the metadata.
 */
export const metadataHook = defineHook({
  name: 'metadata',
  feature: 'sql',
  install: ({ strapi }) => ({
    prove() {
      const { tableName, attributes } = modelOf(strapi, 'admin::user') ?? {};
      const { name, joinColumn, inverseJoinColumn } = attributes?.roles?.joinTable ?? {};
      const builder = strapi.db.queryBuilder('admin::user') as unknown as QueryBuilder;
      const { sql } = builder
        .init({ where: { isActive: true, roles: { code: '' } } })
        .getKnexQuery()
        .toSQL();
      const words = sql.split(/\W+/);
      for (const word of [tableName, attributes?.isActive?.columnName, name, joinColumn?.name, inverseJoinColumn?.name])
        verify(word && words.includes(word), 'it does not name the tables and columns that Strapi queries');
    },
  }),
});

/** Install during `register`, and prove once the schema is in the database. */
export const outboxModelHook = defineHook({
  name: 'outbox-model',
  feature: 'outbox',
  install({ strapi }, model: Model & { singularName: string }) {
    strapi.get<{ add(model: Model): void }>('models').add(model);
    return { prove: () => verify(modelOf(strapi, model.uid), 'Strapi has not made its table') };
  },
});
