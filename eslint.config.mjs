import js from '@eslint/js';
import hooks from 'eslint-plugin-react-hooks';
import importSort from 'eslint-plugin-simple-import-sort';
import globals from 'globals';
import ts from 'typescript-eslint';

export default ts.config(
  { ignores: ['dist', '.tmp', 'example/build', 'example/.strapi', 'example/site/.next', 'packages/*/dist'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    plugins: { 'import-sort': importSort },
    rules: {
      'import-sort/imports': 'error',
      eqeqeq: ['error', 'smart'],
      'no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  { files: ['tests/**/*.ts', '**/*.jsx', 'packages/*/types/*.d.ts'], languageOptions: { parser: ts.parser } },
  { files: ['tests/browser/**', 'tests/support/browser.ts'], languageOptions: { globals: globals.browser } },
  {
    files: ['server/src/**/*.ts', 'admin/src/**/*.{ts,tsx}', 'packages/*/src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: ['./tsconfig.json', './packages/*/tsconfig.json'] } },
    rules: {
      'no-sequences': ['error', { allowInParentheses: false }],
      'no-duplicate-imports': ['error', { allowSeparateTypeImports: false }],
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  { files: ['packages/*/types/*.d.ts'], rules: { 'no-unused-vars': 'off' } },
  { files: ['admin/src/**'], plugins: { 'react-hooks': hooks }, rules: hooks.configs.recommended.rules },
);
