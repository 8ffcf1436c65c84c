// All that a link has to carry is after the #: the alarm, its revision and the filters.
export const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function link(changes, base = current()) {
  return `#${new URLSearchParams(Object.entries({ ...base, ...changes }).filter(([, value]) => value))}`;
}

export const linkTo = (alarm) => link({ alarm, revision: null });
export const replace = (changes) => history.replaceState(null, "", link(changes));
