// Requests to the daemon, and the token that goes with them.

// Not a cookie, which other sites could make the browser send, and other ports could read. It ends with the tab.
export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value.replace(/.*#token=/, "").trim()),
  forget: () => sessionStorage.removeItem("token"),
};

export function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return;
  token.set(given);
  history.replaceState(null, "", location.pathname + location.search);
}

// Resolves to what `read` makes of the response. An error has a `status` if the daemon answered at all.
export async function ask(path, { body, timeoutS = 60, read = (response) => response.json() } = {}) {
  const headers = body ? { "Content-Type": "application/json" } : {};
  if (token.get()) headers.Authorization = `Bearer ${token.get().replace(/[^!-~]/g, "?")}`;
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), timeoutS * 1000);
  try {
    const response = await fetch(path, { method: body ? "POST" : "GET", body: JSON.stringify(body), headers, signal: abort.signal });
    if (response.ok) return await read(response);
    const refusal = await response.json().catch(() => ({ error: `The answer was ${response.status}.` }));
    throw Object.assign(new Error(refusal.error), { status: response.status });
  } finally {
    clearTimeout(timer);
  }
}
