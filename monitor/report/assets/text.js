// Words, numbers and elements. Strings only ever become text nodes, so no name from the input can be markup.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null));
  return node;
}

function withAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  return node;
}

// Changes only what differs, so that scrolling, focus and a click under way survive a redraw.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.nodeType === Node.TEXT_NODE) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, place) => (before[place] ? patch(before[place], child) : old.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}

function show(id, ...children) {
  const [target, fresh] = [byId(id), element("div", "", ...children)];
  if (target.firstChild) patch(target.firstChild, fresh);
  else target.append(fresh);
}

const addressOf = (book, portfolio) => `#${new URLSearchParams({ book: book.name, portfolio })}`;
const link = (book, portfolio) => withAttributes(element("a", "", portfolio), { href: addressOf(book, portfolio), title: portfolio });
const note = (...text) => element("p", "note", ...text);

// A bar between two shares of its track.
function meter(from, to, colour) {
  const fill = element("i");
  const [left, right] = [from, to].map((share) => 100 * Math.min(Math.max(share, 0), 1)).sort((a, b) => a - b);
  Object.assign(fill.style, { left: `${left}%`, width: `${right - left}%` });
  return element("span", `meter ${colour}`, fill);
}

const badge = (text, colour) => element("span", `badge ${colour}`, text);
const strong = (text, colour) => element("strong", colour, text);
const tile = (title, value, remark, colour) =>
  element("div", "tile", element("span", "", title), strong(value, colour), element("small", "", remark));
const empty = (text) => element("p", "empty", text);

const formatter = (options) => {
  const format = new Intl.NumberFormat("en-US", options).format;
  return (value) => (value == null ? "–" : format(value).replace("-", "−"));
};
const whole = formatter({ maximumFractionDigits: 0 });
const significant = formatter({ maximumSignificantDigits: 3 });
const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });
const percent = formatter({ style: "percent", maximumSignificantDigits: 3 });
const wholePercent = formatter({ style: "percent" });
const level = formatter({ style: "percent", maximumFractionDigits: 2 });
// What is left of a difference between equal sums is no money.
const money = (value) => (value == null || Math.abs(value) >= 100 ? whole(value) : significant(Math.abs(value) < 1e-7 ? 0 : value));
const signed = (value) => (value >= 1e-7 ? "+" : "") + money(value);
const counted = (count, noun, plural = `${noun}s`) => `${whole(count)} ${count === 1 ? noun : plural}`;
const words = (name) => name.replace(/[_-]/g, " ");

const moment = (asOf) => asOf.slice(0, 16).replace("T", " ");
const instant = (asOf) => asOf.slice(0, 19).replace("T", " ");

// By their length in days. A table of prices may have a row for each.
const PERIODS = { 7: "week", 14: "fortnight", 30: "month", 91: "quarter", 182: "half-year", 365: "year" };

// "day", "5 minutes", "10 days", "week", "3 months"
function duration(book, intervals) {
  const [, length, unit] = /(\d+)\s*(\w+)/.exec(book.interval);
  const period = unit === "d" ? PERIODS[length] : null;
  const count = period ? 1 : length;
  const noun = period ?? { ms: "millisecond", s: "second", m: "minute", h: "hour", d: "day" }[unit];
  return count * intervals === 1 ? noun : counted(count * intervals, noun);
}
