import js from '@eslint/js';
import globals from 'globals';

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    rules: {
      'array-callback-return': 'error',
      'eqeqeq': ['error', 'always', { null: 'ignore' }],
      'no-cond-assign': ['error', 'always'],
      'no-console': 'error',
      'no-duplicate-imports': 'error',
      'no-return-assign': ['error', 'always'],
      'no-sequences': 'error',
      'no-template-curly-in-string': 'error',
      'no-var': 'error',
      'prefer-const': 'error',
      // A variable that is missing would silently become one of these properties of the window.
      'no-restricted-globals': ['error', 'close', 'event', 'find', 'focus', 'length', 'name', 'open', 'parent', 'status', 'stop', 'top'],
    },
  },
];
