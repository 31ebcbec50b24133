// Building and updating the page. Strings only ever become text nodes or attribute values.

const HANDLERS = ["onclick", "onchange", "onsubmit"];

/** An HTML element. `style` is an object; false, null and undefined are left out. */
export function h(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (!present(value)) continue;
    if (HANDLERS.includes(name)) element[name] = value;
    else if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

const present = (value) => value !== false && value !== null && value !== undefined;

function nodes(children) {
  const toNode = (child) => (child instanceof Node ? child : document.createTextNode(child));
  return children.flat(Infinity).filter(present).map(toNode);
}

/**
 * Make an element's children look like the given ones, keeping the nodes that are there, so that
 * focus, hover and selection outlive an update. `data-key` follows a child when it moves.
 */
export function patch(parent, ...children) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    spare.set(identity(node), [...(spare.get(identity(node)) ?? []), node]);
  }
  const wanted = nodes(children).map((fresh) => {
    const old = spare.get(identity(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  arrange(parent, wanted);
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    // The content security policy allows a style to be set only through the object model.
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  // An element with a model draws its own children.
  if ("model" in fresh) old.model = fresh.model;
  else patch(old, ...fresh.childNodes);
  return old;
}

function arrange(parent, wanted) {
  wanted.forEach((node, index) => {
    // Moving a node takes its focus away, so the others move round it.
    while (node.contains(document.activeElement) && parent.childNodes[index] !== node) {
      parent.childNodes[index].remove();
    }
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index]);
  });
}
