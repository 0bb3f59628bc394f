// Builds dist/: an ES module and a CommonJS bundle for each entry point, and types for both.
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { build } from 'rolldown';
import ts from 'typescript';

const libraries = {
  index: 'src/client/index.ts',
  server: 'src/server/index.ts',
  keyv: 'src/client/adapters/keyv.ts',
};

/** Rolldown keeps a top-level `const`, which V8 folds into hot code. With esbuild's `var`, a set took a sixth longer. */
function bundle(input, format, extension, external) {
  const names = { entryFileNames: `[name].${extension}`, chunkFileNames: `internal/[name].${extension}` };
  return build({
    input,
    external,
    platform: 'node',
    transform: { target: 'node20.19' },
    experimental: { attachDebugInfo: 'none' },
    output: { dir: 'dist', format, minifyInternalExports: false, ...names },
  });
}

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** Writes the declarations that the entry points reach, and no internal ones. */
function writeTypes() {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  const reached = new Set(Object.values(libraries).map((path) => resolve(path)));
  const program = ts.createProgram([...reached], {
    ...options,
    noEmit: false,
    declaration: true,
    emitDeclarationOnly: true,
  });
  for (const source of reached) {
    program.emit(program.getSourceFile(source), (_, text) => {
      const name = relative('src', source).replace(/\.ts$/, '.d.ts');
      write(join('dist/types', name), text);
      write(join('dist/types-cjs', name), text);
      for (const [, path] of text.matchAll(/["'](\.\.?\/[^"']+)\.js["']/g)) {
        reached.add(resolve(dirname(source), `${path}.ts`));
      }
    });
  }
  write('dist/types-cjs/package.json', '{ "type": "commonjs" }\n');
}

rmSync('dist', { recursive: true, force: true });
await bundle({ ...libraries, cli: 'src/server/cli/main.ts' }, 'esm', 'js', [
  'generic-pool',
  'hashring',
  'p-retry',
]);
// p-retry ships only as an ES module, so the CommonJS build carries a copy, and its licence.
await bundle(libraries, 'cjs', 'cjs', ['generic-pool', 'hashring']);
const licence = (name) =>
  `${name}, bundled in the CommonJS build\n\n${readFileSync(`node_modules/${name}/license`, 'utf8')}`;
write('dist/THIRD-PARTY-LICENSES', ['p-retry', 'is-network-error'].map(licence).join('\n'));
chmodSync('dist/cli.js', 0o755);
writeTypes();
