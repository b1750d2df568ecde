// Words, numbers and tables. Strings only ever become text nodes, so no name from the input can be markup.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null));
  return node;
}

// Leaves an unchanged part alone, and keeps the scrolling and the focus of a changed one.
function show(id, ...children) {
  const target = byId(id);
  const fresh = element("div", "", ...children);
  if (target.firstChild?.isEqualNode(fresh)) return;
  const { scrollTop = 0, scrollLeft = 0 } = target.querySelector(".scroll") ?? {};
  const focused = target.contains(document.activeElement) ? document.activeElement.value : null;
  target.replaceChildren(fresh);
  [...fresh.querySelectorAll("button")].find((button) => button.value === focused)?.focus({ preventScroll: true });
  fresh.querySelector(".scroll")?.scrollTo(scrollLeft, scrollTop);
}

function table(headings, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));
  const head = headings && element("thead", "", row("th", headings));
  const body = element("tbody", "", ...rows.map((cells) => row("td", cells)));
  return element("div", "scroll", element("table", "", head, body));
}

// A bar between two shares of its track.
function meter(from, to, colour) {
  const fill = element("i");
  const [left, right] = [from, to].map((share) => 100 * Math.min(Math.max(share, 0), 1)).sort((a, b) => a - b);
  Object.assign(fill.style, { left: `${left}%`, width: `${right - left}%` });
  return element("span", `meter ${colour}`, fill);
}

const badge = (text, colour) => element("span", `badge ${colour}`, text);
const strong = (text, colour) => element("strong", colour, text);
const tile = (title, value, note, colour) =>
  element("div", "tile", element("span", "", title), strong(value, colour), element("small", "", note));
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
const money = (value) => (Math.abs(value) >= 100 ? whole(value) : significant(value || (value == null ? null : 0)));
const signed = (value) => (value > 0 ? "+" : "") + money(value);
const counted = (count, noun, plural = `${noun}s`) => `${whole(count)} ${count === 1 ? noun : plural}`;
const words = (name) => name.replace(/[_-]/g, " ");

const moment = (asOf) => asOf.slice(0, 16).replace("T", " ");
const instant = (asOf) => asOf.slice(0, 19).replace("T", " ");

// "day", "5 minutes", "10 days", "week", "3 months"
function duration(book, intervals) {
  const [, length, unit] = /(\d+)\s*(\w+)/.exec(book.interval);
  const period = unit !== "d" ? null : Number(length) === 7 ? "week" : length >= 28 && length <= 31 ? "month" : null;
  const count = period ? 1 : length;
  const noun = period ?? { ms: "millisecond", s: "second", m: "minute", h: "hour", d: "day" }[unit];
  return count * intervals === 1 ? noun : counted(count * intervals, noun);
}
