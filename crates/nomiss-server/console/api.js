// Calls the server. Addresses are relative, so the console works under a proxy's prefix too.

let key = null;

/** An answer of the server that is not a success. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Sets the API key, which stays in this page's memory alone. */
export function setKey(text) {
  if (!/^[!-~]+$/.test(text)) throw new Error("a key has only visible ASCII characters");
  key = text;
}

export const hasKey = () => key !== null;

export const indexPath = (index) => `v1/indexes/${encodeURIComponent(index.name)}`;

/** Revives as a BigInt any whole number that a JavaScript number would round. */
function keepDigits(_name, value, context) {
  const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
  return isRounded && /^-?\d+$/.test(context?.source) ? BigInt(context.source) : value;
}

/** Sends a request, which is a `path`, and for a POST a `body` and its `type`. */
export async function call({ path, body, type }, signal) {
  const headers = {};
  if (type) headers["Content-Type"] = type;
  if (hasKey()) headers.Authorization = `Bearer ${key}`;
  let response, text;
  try {
    response = await fetch(path, { method: body ? "POST" : "GET", headers, body, signal });
    text = await response.text();
  } catch {
    throw new Error("the server cannot be reached; is it still running?");
  }
  let answer;
  try {
    answer = JSON.parse(text, keepDigits);
  } catch {
    throw new Refusal(response.status, `the answer, with status ${response.status}, is not JSON`);
  }
  if (response.ok) return answer;
  throw new Refusal(response.status, answer.error?.message ?? `status ${response.status}`);
}

export function fetchItem(index, id) {
  if (id === "") throw new Error("give the id of a stored item");
  if (id === "." || id === "..") throw new Error(`a browser cannot ask for the id "${id}"`);
  return call({ path: `${indexPath(index)}/items/${encodeURIComponent(id)}` });
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * Writes a request as a curl command. JSON goes through standard input, since a batch can be too
 * long for an argument.
 */
export function asCurl({ path, body, type }) {
  const lines = [`curl ${quoted(new URL(path, location.href).href)}`];
  if (hasKey()) lines.push('-H "Authorization: Bearer $NOMISS_KEY"');
  const data = body instanceof File ? quoted(`@${body.name}`) : `@- <<'JSON'\n${body}\nJSON`;
  lines.push(`-H 'Content-Type: ${type}' --data-binary ${data}`);
  return lines.join(" \\\n  ");
}
