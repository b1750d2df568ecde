// Chooses what to show. A report holds all its books; the live page asks the daemon for one at a time.

const LIVE_MILLISECONDS = 400;
const CLOSE_MILLISECONDS = 1000;
const STALE_MILLISECONDS = 3000;
const PATIENCE_MILLISECONDS = 30000;
// Of the rows out of view, so many are fetched in each round, in turn. Those whose state has changed go first.
const ROWS_IN_TURN = 40;
const MOST_CHANGED_ROWS = 300;

let content = JSON.parse(byId("content").textContent);
const contact = { answeredAt: Date.now(), failure: null, closeAskedAt: 0, closeRequests: 0, nextRow: 0, wantsAll: true };

const choice = () => new URLSearchParams(location.hash.slice(1));
const shownBook = () => content.books.find(({ name }) => name === choice().get("book")) ?? content.books[0];
const hasPortfolio = (book, name) => book.tree.some(([portfolio]) => portfolio === name);

function chosenPortfolio(book) {
  const asked = choice().get("portfolio");
  return book.chosen ?? (hasPortfolio(book, asked) ? asked : book.tree.find(([, parent]) => parent == null)[0]);
}

// What stands above everything else, and whether it puts every figure in doubt.
function notice(book) {
  const [silence, now] = [Date.now() - contact.answeredAt, book.now ?? {}];
  if (content.live && (contact.failure || silence > STALE_MILLISECONDS)) {
    const age = silence < 120e3 ? counted(Math.round(silence / 1e3), "second") : counted(Math.round(silence / 60e3), "minute");
    return [`These figures are ${age} old: ${contact.failure ?? NOT_ANSWERING}.`, true];
  }
  if (now.problem) return [`This book is not going on: ${now.problem}.`, true];
  const [name, portfolio] = ["book", "portfolio"].map((key) => choice().get(key));
  const sentences = [];
  if (name != null && !content.names.includes(name)) sentences.push(`There is no book ${name}. This is ${book.name}.`);
  if (portfolio != null && (name ?? book.name) === book.name && !hasPortfolio(book, portfolio)) {
    sentences.push(`There is no portfolio ${portfolio} in this book. This is ${chosenPortfolio(book)}.`);
  }
  const refused = new Map((now.feed ?? book.feed)?.rejected ?? []);
  const trades = (refused.get("fill") ?? 0) + (refused.get("positions") ?? 0);
  const causes = content.live ? " since this worker took up the book. Unless sent again, the figures lack them; the log has the causes" : ", and left out of the figures. The replay's file of rejected rows has the causes";
  if (trades) sentences.push(`Trades were rejected: ${whole(trades)}${causes}.`);
  if (now.overdue != null) sentences.push("The next close is overdue, so the figures of the last one are old.");
  if (now.active === false) sentences.push("This worker is not running this book: it is starting, or another worker has it.");
  else if (!book.as_of) sentences.push(content.live ? "Waiting for the first interval to close." : "No interval of this book closed in this replay.");
  else if (book.live_enabled && !isLive(book)) sentences.push("Live figures are not running. These are the last close's, and lack any trade since.");
  return [sentences.join(" ")];
}

function drawNotice() {
  const book = shownBook();
  const [text, stale = false] = notice(book);
  if (byId("notice").textContent !== text) byId("notice").textContent = text;
  Object.assign(byId("notice"), { hidden: !text, className: stale ? "alarm" : "" });
  document.body.classList.toggle("out-of-date", stale);
  const period = content.live
    ? `${stale ? "Stopped" : isLive(book) ? "Live" : "Running"}; last close ${moment(book.as_of ?? "")} UTC`
    : `Replay of ${book.first_as_of?.slice(0, 10)} to ${book.as_of?.slice(0, 10)}; figures are as of the last close`;
  byId("as-of").textContent = book.as_of ? period : "";
  // A tab in the background shows its title alone.
  const alarms = stale ? ["out of date"] : TROUBLES.flatMap(({ name }, rank) => (book.counts?.[rank] ? `${book.counts[rank]} ${name}` : []));
  document.title = `${alarms.length ? `(${alarms.join(", ")}) ` : ""}${book.name} · Tailwatch${content.live ? "" : " report"}`;
}

// What changes between closes.
function drawPresent(options) {
  const book = shownBook();
  const chosen = chosenPortfolio(book);
  const [live, closed] = [book.now?.figure, book.details.find(({ portfolio }) => portfolio === chosen)];
  book.counts = drawTree(book, chosen, options);
  for (const part of [drawHeadline, drawChange, drawStress, drawGreeks]) part(book, live, closed);
  drawFeed({ ...book, feed: book.now?.feed ?? book.feed });
  drawNotice();
  return [book, chosen, closed];
}

function draw(options) {
  const [book, chosen, closed] = drawPresent(options);
  byId("book").value = book.name;
  drawWhatIf(book, chosen);
  drawParts(book, closed);
  byId("statistics").hidden = !closed;
  if (closed) drawStatistics(book, closed);
  drawMarket(book);
}

const NOT_ANSWERING = "the daemon is not answering";

// Gives the JSON, or throws the cause. With a `body` it is a POST.
async function request(path, query, body) {
  // Built on the origin, which has no user name in it: fetch refuses an address that has.
  const address = new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await fetch(address, { ...post, signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  if (response?.status === 401) throw new Error("the daemon refuses the token; load the page again");
  throw new Error(answer?.error ?? (response && !response.ok ? `the server answers with status ${response.status}` : NOT_ANSWERING));
}

async function fetchClose(options) {
  const asked = ++contact.closeRequests;
  contact.closeAskedAt = Date.now();
  const [before, answer] = [shownBook(), await request("status.json", choice())];
  if (asked !== contact.closeRequests) return;
  content = answer;
  const book = shownBook();
  contact.wantsAll ||= book.name !== before.name;
  book.liveRows = book.name === before.name ? before.liveRows : new Map();
  draw(options);
}

// The places of the rows to ask for.
function wantedRows(book) {
  const size = book.tree.length;
  const changed = book.tree.flatMap(([name], place) => ((book.liveRows.get(name)?.state ?? "-") === book.now.states[place] ? [] : place));
  const inTurn = Array.from({ length: Math.min(ROWS_IN_TURN, size) }, () => contact.nextRow++ % size);
  return [...new Set([...tree.inView, ...changed.slice(0, MOST_CHANGED_ROWS), ...inTurn])].join(" ");
}

async function fetchPresent(all) {
  const asked = shownBook();
  const now = await request("live.json", { book: asked.name, portfolio: asked.chosen, rows: all ? "all" : wantedRows(asked) });
  const book = shownBook();
  if (book.name !== now.name) return book;
  book.now = book.chosen === asked.chosen ? now : { ...now, figure: book.now.figure };
  for (const row of now.rows) book.liveRows.set(row.portfolio, row);
  book.tree.forEach(([name], place) => now.states[place] === "-" && book.liveRows.delete(name));
  if (all) contact.wantsAll = false;
  return book;
}

// Without an answer the rows are those at hand, and each says what time it is as of.
const withAllRows = async () => (content.live ? fetchPresent(true).catch(shownBook) : shownBook());

function isAsChosen(book) {
  const [name, portfolio] = ["book", "portfolio"].map((key) => choice().get(key));
  return (name === book.name || !content.names.includes(name)) && (portfolio === book.chosen || !hasPortfolio(book, portfolio));
}

async function follow() {
  try {
    const book = await fetchPresent(contact.wantsAll);
    const due = book.now.version !== book.version && Date.now() - contact.closeAskedAt > CLOSE_MILLISECONDS;
    if (!isAsChosen(book)) await fetchClose({ reveal: true });
    else if (due) await fetchClose();
    drawPresent();
    Object.assign(contact, { answeredAt: Date.now(), failure: null });
  } catch (error) {
    Object.assign(contact, { failure: error.message, wantsAll: true });
  }
  setTimeout(follow, LIVE_MILLISECONDS);
  drawNotice();
}

byId("simulated").hidden = !content.simulated;
byId("book").append(...content.names.map((name) => new Option(name, name)));
byId("book").onchange = ({ target }) => (location.hash = new URLSearchParams({ book: target.value }));
listenToTree(() => drawTree(shownBook(), chosenPortfolio(shownBook())));
listenToWhatIf();
// After a failure, `follow` asks again and says what is wrong.
addEventListener("hashchange", () => (content.live ? fetchClose({ reveal: true }).catch(() => null) : draw({ reveal: true })));
addEventListener("resize", () => draw());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => draw());
shownBook().liveRows = new Map();
draw({ reveal: true });
if (content.live) {
  follow();
  // A request that hangs never gets as far as saying so.
  setInterval(drawNotice, LIVE_MILLISECONDS);
}
