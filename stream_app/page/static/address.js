// The page's state is in the URL's fragment, so that a link carries it: the alarm, its revision and the filters.
let pending = null;
let replaced = null;

export const current = () => Object.fromEntries(new URLSearchParams((pending ?? location.hash).slice(1)));

export function link(changes, base = current()) {
  return `#${new URLSearchParams(Object.entries({ ...base, ...changes }).filter(([, value]) => value))}`;
}

export const linkTo = (alarm, revision = null) => link({ alarm, revision });

// Write the pending fragment, unless a link was followed meanwhile and its `hashchange` has yet to fire.
function write() {
  if (pending !== null && location.hash === replaced) history.replaceState(null, "", pending);
  pending = null;
}

// Update the fragment after 300 ms, since browsers refuse history changes as frequent as a slider's.
export function replace(changes) {
  if (pending === null) setTimeout(write, 300);
  [pending, replaced] = [link(changes), location.hash];
}

addEventListener("hashchange", () => (pending = null));
