// Small helpers for the page. Whatever the server says is set as text, never as markup.

/**
 * @template {Element} T
 * @param {ParentNode} within
 * @param {string} selector
 * @param {new () => T} type
 */
export function find(within, selector, type) {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`the page lacks ${selector}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {...(Node | string)} children
 */
export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/**
 * Fills a fieldset with radio buttons, named by its id, and shows it if there is a choice.
 * @param {string} name
 * @param {string[][]} options The value and the label of each.
 * @param {string} usual Chosen unless the page's query names another.
 */
export function offer(name, options, usual) {
  const asked = new URLSearchParams(location.search).get(name);
  const chosen = options.some(([value]) => value === asked) ? asked : usual;
  const fieldset = find(document, `#${name}`, HTMLFieldSetElement);
  for (const [value, label] of options) {
    const input = Object.assign(make('input'), { type: 'radio', name, value, checked: value === chosen });
    fieldset.append(make('label', input, label));
  }
  fieldset.hidden = options.length < 2;
}

/**
 * Replaces an element's content only if its text differs, so that a selection survives and a
 * screen reader does not repeat itself.
 * @param {Element} element
 * @param {...(Node | string)} content
 */
export function write(element, ...content) {
  const text = content.map((part) => (typeof part === 'string' ? part : part.textContent)).join('');
  if (element.textContent !== text) element.replaceChildren(...content);
}
