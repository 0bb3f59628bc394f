// An ESLint rule. Imports of types count too: a cycle of those is as hard to read.

import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import ts from 'typescript';

const importsByFile = new Map();

function toPath(importer, specifier) {
  const path = resolve(dirname(importer), specifier.replace(/\.js$/, '.ts'));
  return existsSync(path) ? path : `${path}x`;
}

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const specifiers = ts
      .preProcessFile(readFileSync(file, 'utf8'))
      .importedFiles.map(({ fileName }) => fileName);
    importsByFile.set(
      file,
      specifiers.filter((each) => each.startsWith('.')).map((each) => toPath(file, each)),
    );
  }
  return importsByFile.get(file);
}

function reaches(start, target) {
  const reached = new Set([start]);
  for (const file of reached) for (const next of importsOf(file)) reached.add(next);
  return reached.has(target);
}

export default {
  create: (context) => ({
    'ImportDeclaration, ExportNamedDeclaration[source]'(node) {
      const specifier = node.source.value;
      if (specifier.startsWith('.') && reaches(toPath(context.filename, specifier), context.filename)) {
        context.report({ node, message: `${specifier} imports this file in turn.` });
      }
    },
  }),
};
