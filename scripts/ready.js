// Lets `npm start` and `npm test` work alone in a fresh clone.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

// Installing runs the `prepare` script, which builds.
if (existsSync('node_modules/vitest')) await import('./build.js');
else execSync('npm ci --include=dev --no-audit --no-fund', { stdio: 'inherit' });
