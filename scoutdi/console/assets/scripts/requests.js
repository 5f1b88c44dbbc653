// Asking the server, with the token that the page was opened with.

const PATIENCE = 15000;
const token = new URLSearchParams(location.search).get("token");

/** A refusal is thrown with the server's words and its `status`. */
export async function ask(method, path, query) {
  const url = `${path}?${new URLSearchParams({ ...query, token })}`;
  const reply = await fetch(url, { method, signal: AbortSignal.timeout(PATIENCE) });
  if (!reply.ok) throw Object.assign(new Error(await reply.text()), { status: reply.status });
  return reply.json();
}
