// Calls of the JSON API. Addresses are relative, so the page works under any path of a proxy.

const TOKEN = "cotree-token";
const PATIENCE_MS = 20000;

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const rememberToken = (token) => sessionStorage.setItem(TOKEN, token.trim());

export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN));

/** A token may come in the fragment, which reaches no server's log. It leaves the address bar. */
export function takeTokenFromAddress() {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  if (!token) return;
  rememberToken(decodeURIComponent(token));
  history.replaceState(null, "", location.pathname + location.search);
}

export const get = (path, query) =>
  call(`v1/${path}${query ? `?${new URLSearchParams(query)}` : ""}`, {});

/** Only where the list of networks says that there are sources. */
export const getSources = () => call("sources", {});

export const post = (path, body) =>
  call(`v1/${path}`, {
    method: "POST",
    body: JSON.stringify(body),
    headers: { "Content-Type": "application/json" },
  });

async function call(path, options) {
  const token = sessionStorage.getItem(TOKEN)?.replace(/[^ -~]/g, "?");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const request = { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) };
  let response, answer;
  try {
    response = await fetch(`api/${path}`, request);
    answer = await response.json();
  } catch {
    throw new ApiError(0, "The server does not answer");
  }
  if (!response.ok) throw new ApiError(response.status, answer.error);
  return answer;
}
