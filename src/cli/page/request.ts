/** Rejects with the server's own words. */
export async function request<T>(path: string, query: Record<string, string>, init: RequestInit): Promise<T> {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, init);
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()) as T;
}
