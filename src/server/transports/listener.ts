export interface Listener {
  /** 0 on a Unix socket. */
  readonly port: number;
  close(): Promise<void>;
}
