// Reads from and writes to the daemon's JSON API.

const TIMEOUT_MS = 15000;

/** Holds the newest answer from one address of the API. `value` stays the same object until the answer changes. */
export class Feed {
  #bytesPerMs;
  #path = null;
  #text = null;
  #dueAt = 0;
  #asked = 0;
  value = null;
  refusal = null; // the daemon's reason, if it answered 404

  /** A large answer is asked for less often: by default, 2 MB every 10 s. */
  constructor(bytesPerMs = 200) {
    this.#bytesPerMs = bytesPerMs;
  }

  get path() {
    return this.#path;
  }

  /** Sets the address. Returns whether it is a new one, in which case the old answer is forgotten. */
  point(path) {
    if (path === this.#path) return false;
    this.#path = path;
    this.#text = this.value = this.refusal = null;
    this.#dueAt = 0;
    this.#asked++;
    return true;
  }

  /** Makes the next `refresh` ask at once, however large the last answer was. */
  hurry() {
    this.#dueAt = 0;
  }

  /** Fetches the answer again if that is due. Throws if the daemon cannot be reached or cannot read its store. */
  async refresh() {
    if (!this.#path || performance.now() < this.#dueAt) return;
    const ticket = ++this.#asked;
    const response = await fetch(`api/v1/${this.#path}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const text = await response.text();
    if (ticket !== this.#asked) return;
    if (!response.ok && response.status !== 404) throw new Refused(reason(response, text));
    this.#dueAt = performance.now() + text.length / this.#bytesPerMs;
    if (text === this.#text) return;
    [this.value, this.refusal] = response.ok ? [JSON.parse(text), null] : [null, reason(response, text)];
    this.#text = text;
  }
}

/** An error that the daemon answered with, as opposed to a failure to reach it. */
export class Refused extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** Returns the daemon's answer, or throws its reason as a `Refused`. */
export async function post(path, body, token) {
  const response = await fetch(`api/v1/${path}`, {
    method: "POST",
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
    redirect: "error",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const text = await response.text();
  if (!response.ok) throw new Refused(reason(response, text), response.status);
  return JSON.parse(text);
}

function reason(response, text) {
  try {
    return JSON.parse(text).error ?? `HTTP ${response.status}`;
  } catch {
    return `HTTP ${response.status}`;
  }
}
