// Building the page. Text only ever becomes a text node, never markup.

export const $ = (id) => document.getElementById(id);

// setAttributes removes those that are false, null or undefined.
export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value == null) node.removeAttribute(name);
    else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  return node;
}

export function html(tag, attributes = {}, ...children) {
  const node = setAttributes(document.createElement(tag), attributes);
  node.append(...children);
  return node;
}

export function svg(tag, attributes = {}, ...children) {
  const node = setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  node.append(...children);
  return node;
}

// setText leaves text that has not changed alone, and with it the user's selection.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// setChildren keeps each child that equals a new one, so that focus, selection and scrolling survive.
export function setChildren(parent, children) {
  const old = new Map([...parent.children].map((child) => [child.outerHTML, child]));
  const next = children.map((child) => {
    const same = old.get(child.outerHTML);
    old.delete(child.outerHTML);
    return same ?? child;
  });
  const focused = parent.contains(document.activeElement) && document.activeElement.getAttribute("href");
  const wanted = new Set(next);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  next.forEach((child, i) => {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  });
  if (focused && !parent.contains(document.activeElement)) {
    [...parent.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused)?.focus({ preventScroll: true });
  }
}

// setFacts fills a <dl> from [name, value] pairs. It skips pairs that are false.
export function setFacts(list, facts) {
  setChildren(list, facts.filter(Boolean).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

// setOptions fills a <select> from [value, label] pairs.
export function setOptions(select, options, chosen) {
  setChildren(select, options.map(([value, label]) => html("option", { value }, label)));
  if (select.value !== String(chosen)) select.value = chosen;
}

export const sign = () => html("span", { class: "sign", "aria-hidden": "true" });

// The address's fragment says what is chosen, so that links and the back button work.
export const linkTo = (choice) => "#" + new URLSearchParams(choice);
export const chosen = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// A browser may refuse storage. The page then works without.
export function recall(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    if (value) localStorage.setItem(key, value);
    else localStorage.removeItem(key);
  } catch {
    // see above
  }
}
