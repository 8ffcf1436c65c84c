// Building the page. Strings only ever become text nodes, so no text from a feed is read as HTML.
export const byId = (id) => document.getElementById(id);

export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.filter(Boolean));
  return made;
}

// Leaves equal content alone, so that an update takes away neither the focus nor a selection.
export function fill(parent, ...children) {
  const nodes = [...element("div", {}, ...children).childNodes];
  const old = parent.childNodes;
  if (nodes.length !== old.length || nodes.some((node, at) => !node.isEqualNode(old[at]))) {
    parent.replaceChildren(...nodes);
  }
}

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const font = (size, weight = 400) =>
  `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;
export const onThemeChange = (redraw) =>
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

// The entries of a description list, each from a term, its value and perhaps a note.
export const terms = (entries) =>
  entries
    .filter(Boolean)
    .map(([term, value, note]) =>
      element("div", {}, element("dt", {}, term), element("dd", {}, value, note && element("small", {}, note))),
    );
