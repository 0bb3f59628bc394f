/** The settings that the store reads. Commands change some of them while it runs. */
export interface StoreSettings {
  memoryMb: number;
  maxItemBytes: number;
  evictions: boolean;
  cas: boolean;
  flushAll: boolean;
  growthFactor: number;
  minChunkBytes: number;
  maxChunkBytes: number;
  slabReassign: boolean;
  slabAutomove: 0 | 1 | 2;
  slabAutomoveRatio: number;
  slabAutomoveWindow: number;
  lruMode: 'flat' | 'segmented';
  hotLruPercent: number;
  warmLruPercent: number;
  hotMaxFactor: number;
  warmMaxFactor: number;
  /** -1 where there is no TEMP queue. */
  temporaryTtl: number;
}
