import type { ComponentChildren, JSX } from 'preact';
import type { ServerFailure } from '../cache/records.js';
import { formatSeconds } from '../text/format.js';
import { printable } from '../text/printable.js';

interface Titled {
  title: string;
  children?: ComponentChildren;
}

export function Notice({ title, children }: Titled): JSX.Element {
  return (
    <p class="notice" role="alert">
      <strong>{title}</strong> {children}
    </p>
  );
}

export function Empty({ title, children }: Titled): JSX.Element {
  return (
    <div class="empty">
      <h3>{title}</h3>
      <p>{children}</p>
    </div>
  );
}

export function Failures({
  failures,
  verb,
}: {
  failures: readonly ServerFailure[];
  verb: string;
}): JSX.Element {
  return (
    <>
      {failures.map(({ server, error, advice }) => (
        <Notice key={server} title={`Can't ${verb} ${server}.`}>
          {advice} <small>{printable(error)}</small>
        </Notice>
      ))}
    </>
  );
}

export function Search(props: {
  label: string;
  value: string;
  onChange: (text: string) => void;
}): JSX.Element {
  return (
    <label class="search">
      <input
        type="search"
        aria-label={props.label}
        placeholder={props.label}
        spellcheck={false}
        value={props.value}
        onKeyDown={({ key, currentTarget }) => key === 'Escape' && props.value === '' && currentTarget.blur()}
        onInput={(event) => props.onChange(event.currentTarget.value)}
      />
      <kbd aria-hidden="true">/</kbd>
    </label>
  );
}

export function Bar({ share }: { share: number }): JSX.Element {
  return (
    <span class="bar" aria-hidden="true">
      <span style={{ width: `${100 * (share || 0)}%` }} />
    </span>
  );
}

export function timeLeft(expiresAt: number, now: number): string {
  if (expiresAt === 0) return 'no expiry';
  return expiresAt <= now ? 'expired' : formatSeconds(Math.ceil((expiresAt - now) / 1000));
}
