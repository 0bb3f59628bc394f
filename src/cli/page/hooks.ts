import { useEffect, useRef, useState } from 'preact/hooks';

/** Long enough to click through an application in another tab, and come back to its traffic. */
const HIDDEN_GRACE_MS = 60_000;

/** The same function at every render, which calls the latest `callback`. */
function useLatest<Args extends unknown[]>(callback: (...args: Args) => void): (...args: Args) => void {
  const latest = useRef(callback);
  latest.current = callback;
  return useRef((...args: Args) => latest.current(...args)).current;
}

export function useEvent<Name extends keyof WindowEventMap>(
  name: Name,
  listener: (event: WindowEventMap[Name]) => void,
): void {
  const stable = useLatest(listener);
  useEffect(() => {
    addEventListener(name, stable);
    return () => removeEventListener(name, stable);
  }, [name]);
}

/** Whether the tab is in view, or was until `graceMs` ago. */
export function useIsSeen(graceMs: number): boolean {
  const [isSeen, setIsSeen] = useState(true);
  useEffect(() => {
    let timer = 0;
    const update = (): void => {
      clearTimeout(timer);
      if (document.hidden) timer = setTimeout(() => setIsSeen(false), graceMs);
      else setIsSeen(true);
    };
    update();
    document.addEventListener('visibilitychange', update);
    return () => {
      clearTimeout(timer);
      document.removeEventListener('visibilitychange', update);
    };
  }, [graceMs]);
  return isSeen;
}

/** Follows a feed while someone is looking. Returns whether the connection is lost. */
export function useFeed<Message>(path: string | undefined, onMessage: (message: Message) => void): boolean {
  const [isLost, setIsLost] = useState(false);
  const isSeen = useIsSeen(HIDDEN_GRACE_MS);
  const stable = useLatest(onMessage);
  useEffect(() => {
    if (path === undefined || !isSeen) return;
    const source = new EventSource(path);
    source.onopen = () => setIsLost(false);
    source.onerror = () => setIsLost(true);
    source.onmessage = ({ data }) => stable(JSON.parse(data as string) as Message);
    return () => source.close();
  }, [path, isSeen]);
  return isLost;
}

/** `value`, once it has stopped changing. */
export function useSettled<T>(value: T): T {
  const [settled, setSettled] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(value), 150);
    return () => clearTimeout(timer);
  }, [value]);
  return settled;
}

export function useEverySecond(): number {
  const [, setTime] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTime(Date.now()), 1000);
    return () => clearInterval(timer);
  }, []);
  return Date.now();
}
