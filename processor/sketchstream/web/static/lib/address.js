// The address bar holds all that a view shows: #/viewers?metric=viewers&key=video-7

export function address() {
  const [, view, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  return { view, parameters: new URLSearchParams(query) };
}

export const parameter = (name) => address().parameters.get(name) || null;

export const offset = (name) => Math.max(0, Number.parseInt(parameter(name), 10) || 0);

/** A query string. A list repeats its name, and what is null or undefined is left out. */
export function queryString(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value ?? []].flat().map((each) => [name, each]),
  );
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

export const linkTo = (view, parameters = {}) => `#/${view}${queryString(parameters)}`;

/** The present address with some parameters changed. Null removes one. */
export function linkWith(changes) {
  const { view, parameters } = address();
  return linkTo(view, { ...Object.fromEntries(parameters), ...changes });
}

export function go(changes) {
  location.hash = linkWith(changes);
}
