// Asking the sentinel for the page's data, and saying why there is none.

/** @typedef {{label: string, reason: string}} Failure */

/** Twice the stall that puts a sentinel into TILT. */
const PATIENCE_MS = 4000;

/**
 * @param {string | null} group
 * @returns {Promise<Page | Failure>}
 */
export async function requestPage(group) {
  // Built from parts, because `fetch` refuses an address that still holds a login.
  const url = new URL("page.json", location.origin + location.pathname);
  if (group !== null) url.searchParams.set("group", group);
  // With this header, a refusal brings up no prompt for a login.
  const headers = { "X-Requested-With": "fetch" };
  try {
    const response = await fetch(url, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    return await (response.ok ? response.json() : refusal(response));
  } catch (error) {
    if (error instanceof SyntaxError) return outage("something else replies in its place");
    return outage(error instanceof DOMException ? "timed out" : "no connection");
  }
}

/**
 * @param {Response} response
 * @returns {Promise<Failure>}
 */
async function refusal(response) {
  const { status, headers } = response;
  if (status === 401) return { label: "Login needed", reason: "The sentinel refuses the login. Reload to log in." };
  if (status !== 403) return outage(`HTTP status ${status}`);
  // A proxy's refusal may be a whole page.
  const why = headers.get("Content-Type")?.startsWith("text/plain") ? await response.text() : "";
  return { label: "Refused", reason: `Access is refused. ${why}`.trim() };
}

/** @param {string} cause */
function outage(cause) {
  return { label: "No answer", reason: `The sentinel is not answering (${cause}).` };
}
