// Sends requests to the console's server, with the token from the page's URL.

const PATIENCE = 15000;
const token = new URLSearchParams(location.search).get("token");

/** An error response is thrown as an Error with the response's text and `status`. */
export async function ask(method, path, query) {
  const url = `${path}?${new URLSearchParams({ ...query, token })}`;
  const reply = await fetch(url, { method, signal: AbortSignal.timeout(PATIENCE) });
  if (!reply.ok) throw Object.assign(new Error(await reply.text()), { status: reply.status });
  return reply.json();
}
