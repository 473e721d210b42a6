// Building elements and formatting figures. Strings only ever become text nodes or attribute values.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("map").namespaceURI, tag), attributes, children);

// Changes only what differs, so that focus, tooltips, scrolling and a half-made click outlive an update.
function show(id, ...children) {
  patch(byId(id), html("div", {}, children));
}

function patch(parent, wanted) {
  const have = [...parent.childNodes];
  const want = [...wanted.childNodes];
  have.slice(want.length).forEach((node) => node.remove());
  want.forEach((node, index) => {
    const old = have[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.nodeName !== node.nodeName || node.nodeType === Node.TEXT_NODE) old.replaceWith(node);
    else {
      for (const name of old.getAttributeNames()) {
        if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
      }
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      patch(old, node);
    }
  });
}

// A heading that starts with ">" marks a column of numbers.
function table(headings, rows) {
  const heading = (text) => html("th", text[0] === ">" ? { class: "number" } : {}, text.replace(/^>/, ""));
  return html("table", {}, html("thead", {}, html("tr", {}, headings.map(heading))), html("tbody", {}, rows));
}

const cell = (...children) => html("td", {}, children);
const numberCell = (...children) => html("td", { class: "number" }, children);
const quiet = (...children) => html("span", { class: "quiet" }, children);
const remark = (text) => html("p", { class: "quiet" }, text);
const swatch = (classes) => html("span", { class: `swatch ${classes}` });
const bar = (share, tint) =>
  svg("svg", { class: `bar ${tint}` }, svg("rect", { width: `${100 * Math.min(1, share)}%`, height: "100%" }));

const SIGNIFICANT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const number = (value) => (Math.abs(value) >= 100 ? WHOLE : SIGNIFICANT).format(value);
const percent = (share, digits = 0) => `${(100 * share).toFixed(digits).replace(/^-(?=[0.]*$)/, "")}%`;
const counted = (count, noun, plural = `${noun}s`) => `${number(count)} ${count === 1 ? noun : plural}`;
const clockTime = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const compareNames = new Intl.Collator("en", { numeric: true }).compare;

function bitRate(bits) {
  const power = clamp(Math.floor(Math.log10(bits * 1.0005 || 1) / 3), 0, 4);
  return `${number(bits / 1000 ** power)} ${["", "k", "M", "G", "T"][power]}b/s`;
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
