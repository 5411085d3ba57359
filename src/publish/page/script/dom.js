// Describes elements as data, and changes only what differs, so focus, scrolling and typed text survive.
// A string only ever becomes a text node or an attribute's value.

/**
 * `key` identifies an element among its siblings, `on...` is a handler and `--...` a CSS property.
 * @typedef {Record<string, string | number | boolean | null | undefined | ((event: never) => void)>} Props
 * @typedef {{ tag: string, props: Props, children: (View | string)[] }} View
 * @typedef {View | string | false | null | undefined} Child
 */

const SVG_TAGS = new Set(["svg", "path"]);

/** @type {WeakMap<Node, { identity: string, props: Props }>} */
const drawn = new WeakMap();

/** @type {(tag: string, props?: Props, ...children: (Child | Child[])[]) => View} */
export const h = (tag, props = {}, ...children) => ({
  tag,
  props,
  children: /** @type {(View | string)[]} */ (children.flat().filter(Boolean)),
});

/** @type {(element: HTMLElement, name: string, value: Props[string]) => void} */
function setProp(element, name, value) {
  if (name.startsWith("on")) Reflect.set(element, name, value ?? null);
  else if (name.startsWith("--")) element.style.setProperty(name, String(value ?? ""));
  else if (name === "value") Reflect.set(element, name, value ?? "");
  else if (value === false || value === null || value === undefined) element.removeAttribute(name);
  else if (name !== "key") element.setAttribute(name, value === true ? "" : String(value));
}

/** @type {(view: View | string) => ChildNode} */
function createNode(view) {
  if (typeof view === "string") return document.createTextNode(view);
  return SVG_TAGS.has(view.tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", view.tag)
    : document.createElement(view.tag);
}

/** @type {(node: ChildNode, view: View | string, identity: string) => void} */
function updateNode(node, view, identity) {
  const before = drawn.get(node)?.props ?? {};
  drawn.set(node, { identity, props: typeof view === "string" ? {} : view.props });
  if (typeof view === "string") {
    if (node.textContent !== view) node.textContent = view;
    return;
  }
  const element = /** @type {HTMLElement} */ (node);
  for (const name of Object.keys({ ...before, ...view.props })) {
    if (before[name] !== view.props[name]) setProp(element, name, view.props[name]);
  }
  patch(element, view.children);
}

/** @type {(parent: Element, views: (View | string)[]) => void} */
export function patch(parent, views) {
  const unused = new Map([...parent.childNodes].map((node) => [drawn.get(node)?.identity, node]));
  /** @type {Map<string, number>} */
  const seen = new Map();
  const nodes = views.map((view) => {
    const kind = typeof view === "string" ? "" : `${view.tag} ${view.props.key ?? ""}`;
    seen.set(kind, (seen.get(kind) ?? 0) + 1);
    const identity = `${seen.get(kind)} ${kind}`;
    const node = unused.get(identity) ?? createNode(view);
    unused.delete(identity);
    updateNode(node, view, identity);
    return node;
  });
  unused.forEach((node) => node.remove());
  let next = parent.firstChild;
  for (const node of nodes) {
    // Moving an element takes its focus away, so the others move around it.
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}
