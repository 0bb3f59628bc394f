/** Ends a run by saying which missing programs caused tests to be skipped. */
export default class SkipReporter {
  onTestRunEnd(modules) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    const reasons = skipped.flatMap(({ fullName }) => /skipped: ([^)]+)\)/.exec(fullName)?.[1] ?? []);
    for (const reason of new Set(reasons)) {
      console.log(`Skipped ${reasons.filter((each) => each === reason).length} tests: ${reason}`);
    }
  }
}
