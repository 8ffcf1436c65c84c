// All that a link has to carry is after the #: the alarm, its revision and the filters.
let pending = null;
let replaced = null;

export const current = () => Object.fromEntries(new URLSearchParams((pending ?? location.hash).slice(1)));

export function link(changes, base = current()) {
  return `#${new URLSearchParams(Object.entries({ ...base, ...changes }).filter(([, value]) => value))}`;
}

export const linkTo = (alarm, revision = null) => link({ alarm, revision });

// A link may have been followed meanwhile, with its `hashchange` still to come.
function write() {
  if (pending !== null && location.hash === replaced) history.replaceState(null, "", pending);
  pending = null;
}

// Browsers refuse changes to the history that come as fast as a slider makes them.
export function replace(changes) {
  if (pending === null) setTimeout(write, 300);
  [pending, replaced] = [link(changes), location.hash];
}

addEventListener("hashchange", () => (pending = null));
