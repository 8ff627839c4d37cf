// Talks to the twin. Addresses follow the page's own, so that the console also works under a proxy's path.
const READ_WITHIN_MS = 8000;
const WRITE_WITHIN_MS = 30_000;

class LoginError extends Error {}

// With no stored token the browser sends its own login, if it has one. That counts for a write only with X-Requested-With.
async function request(path, withinMs, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { "X-Requested-With": "console", ...(token && { Authorization: `Bearer ${token}` }), ...options.headers };
  const address = new URL(path, location.origin + location.pathname); // fetch refuses an address that holds a login
  const response = await fetch(address, { ...options, headers, signal: AbortSignal.timeout(withinMs) });
  if (response.status !== 401) return response;
  if (token === sessionStorage.getItem("token")) sessionStorage.removeItem("token");
  throw new LoginError(token ? "that token is wrong" : "the twin needs your token");
}

async function read(path, withinMs = READ_WITHIN_MS) {
  const response = await request(path, withinMs);
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  return response.json();
}

async function write(route, body, withinMs = WRITE_WITHIN_MS) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await request(`api/v1/${route}`, withinMs, options).catch((error) => {
    throw error instanceof LoginError ? error : new Error("the twin doesn't answer, so this may not have been done");
  });
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) throw new Error(answer?.detail ?? `the twin answered ${response.status}`);
  return answer;
}
