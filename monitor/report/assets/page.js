// Chooses what to show. A report holds all its books; the live page asks the daemon for one at a time.

const REFRESH_MILLISECONDS = 2000;
const LIVE_MILLISECONDS = 400;
const PATIENCE_MILLISECONDS = 10000;

let content = JSON.parse(byId("content").textContent);
let unreachable = false;
let requests = 0;

const choice = () => new URLSearchParams(location.hash.slice(1));
const shownBook = () => content.books.find(({ name }) => name === choice().get("book")) ?? content.books[0];

function notice(book) {
  if (unreachable) return "The daemon is not answering. These figures are out of date.";
  if (book.problem) return `This book is not going on: ${book.problem}.`;
  if (book.active === false) return "This worker is not running this book: it is starting, or another worker has it.";
  if (book.overdue != null) return "The next close is overdue, so the figures of the last one are old.";
  if (book.as_of) return "";
  return content.live ? "Waiting for the first interval to close." : "No interval of this book closed in this replay.";
}

function draw() {
  const book = shownBook();
  Object.assign(byId("notice"), { textContent: notice(book), hidden: !notice(book) });
  document.body.classList.toggle("out-of-date", unreachable);
  byId("book").value = book.name;
  document.title = `${book.name} · Tailwatch${content.live ? "" : " report"}`;
  const period = !book.as_of
    ? ""
    : content.live
      ? `${unreachable ? "Stopped" : "Live"}; last close ${moment(book.as_of)} UTC`
      : `Replay of ${book.first_as_of.slice(0, 10)} to ${book.as_of.slice(0, 10)}; figures are as of the last close`;
  byId("as-of").textContent = period;
  drawPortfolio(book, choice().get("portfolio"));
  drawMarket(book);
}

// Null if the daemon does not answer.
function ask(path, query) {
  // Built on the origin, which has no user name in it: fetch refuses an address that has.
  const address = new URL(`${path}?${query}`, location.origin + location.pathname);
  return fetch(address, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) })
    .then((response) => response.json())
    .catch(() => null);
}

async function refresh() {
  if (content.live) {
    const request = ++requests;
    const answer = await ask("status.json", choice());
    if (request !== requests) return;
    unreachable = !answer;
    content = answer ?? content;
  }
  draw();
}

// Live figures alone, which cost the daemon far less than the charts do.
async function refreshLive() {
  const book = shownBook();
  const portfolio = choice().get("portfolio") ?? book.details[0]?.portfolio ?? "";
  const now = await ask("live.json", new URLSearchParams({ book: book.name, portfolio }));
  if (!now || book !== shownBook()) return;
  book.now = now;
  drawLive(book, portfolio);
}

async function repeat(step, milliseconds) {
  try {
    if (!document.hidden) await step();
  } finally {
    setTimeout(repeat, milliseconds, step, milliseconds);
  }
}

byId("simulated").hidden = !content.simulated;
byId("book").append(...content.names.map((name) => new Option(name, name)));
byId("book").onchange = ({ target }) => (location.hash = new URLSearchParams({ book: target.value }));
// A row may be redrawn between the press and the release, and then there is no click.
byId("portfolios").onmousedown = byId("portfolios").onclick = ({ target }) => {
  const link = target.closest("tr")?.querySelector("button");
  if (link) location.hash = new URLSearchParams({ book: byId("book").value, portfolio: link.value });
};
addEventListener("hashchange", refresh);
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
draw();
if (content.live) {
  repeat(refresh, REFRESH_MILLISECONDS);
  repeat(refreshLive, LIVE_MILLISECONDS);
}
