// Chooses what to show. A report holds all its books; the live page asks the daemon for one at a time.

const REFRESH_MILLISECONDS = 2000;
const PATIENCE_MILLISECONDS = 10000;

let content = JSON.parse(byId("content").textContent);
let unreachable = false;
let requests = 0;

const choice = () => new URLSearchParams(location.hash.slice(1));

function notice(book) {
  if (unreachable) return "The daemon is not answering. These figures are out of date.";
  if (book.active === false) return "This worker is not running this book: it is starting, or another worker has it.";
  if (book.as_of) return "";
  return content.live ? "Waiting for the first interval to close." : "No interval of this book closed in this replay.";
}

function draw() {
  const book = content.books.find(({ name }) => name === choice().get("book")) ?? content.books[0];
  Object.assign(byId("notice"), { textContent: notice(book), hidden: !notice(book) });
  document.body.classList.toggle("out-of-date", unreachable);
  byId("book").value = book.name;
  document.title = `${book.name} · Tailwatch${content.live ? "" : " report"}`;
  const period = !book.as_of
    ? ""
    : content.live
      ? `${unreachable ? "Stopped" : "Live"}, as of ${moment(book.as_of)} UTC`
      : `Replay of ${book.first_as_of.slice(0, 10)} to ${book.as_of.slice(0, 10)}; figures are as of the last close`;
  byId("as-of").textContent = period;
  drawPortfolio(book, choice().get("portfolio"));
  drawMarket(book);
}

async function refresh() {
  if (content.live) {
    const request = ++requests;
    // Built on the origin, which has no user name in it: fetch refuses an address that has.
    const address = new URL(`status.json?${choice()}`, location.origin + location.pathname);
    const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) })
      .then((response) => response.json())
      .catch(() => null);
    if (request !== requests) return;
    unreachable = !answer;
    content = answer ?? content;
  }
  draw();
}

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, REFRESH_MILLISECONDS);
  }
}

byId("simulated").hidden = !content.simulated;
byId("book").append(...content.names.map((name) => new Option(name, name)));
byId("book").onchange = ({ target }) => (location.hash = new URLSearchParams({ book: target.value }));
byId("portfolios").onclick = ({ target }) => {
  const link = target.closest("tr")?.querySelector("button");
  if (link) location.hash = new URLSearchParams({ book: byId("book").value, portfolio: link.value });
};
addEventListener("hashchange", refresh);
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
draw();
if (content.live) keepRefreshing();
