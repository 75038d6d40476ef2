#!/usr/bin/env node
require('../dist/server/cli/main.js').main(process.argv.slice(2));
