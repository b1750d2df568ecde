// The what-if form. It posts to the JSON interface, and the browser sends the token that it was given for the page.

const WHAT_IF_FIGURES = { var: "VaR", es: "ES", gross_exposure: "Gross exposure", net_exposure: "Net exposure" };
const LISTED_STRESSES = 5;
// A comma is taken between thousands only, so that 1,5 is not read as 15.
const AMOUNT = /^[+-]?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[+-]?\d+)?$/i;

const whatIf = { book: null, portfolio: null, asked: 0, symbolsOf: null };

function addTrade() {
  byId("trades").append(byId("trade").content.cloneNode(true));
}

// Throws what is wrong. Two trades in one symbol add up.
function enteredTrades() {
  const trades = new Map();
  for (const row of byId("trades").children) {
    const [symbol, text] = [...row.querySelectorAll("input")].map((input) => input.value.trim());
    if (!symbol && !text) continue;
    const amount = text.replace("−", "-");
    if (!symbol) throw new Error(`the amount ${text} has no symbol`);
    if (!AMOUNT.test(amount) || /^[+-]?0,/.test(amount)) throw new Error(`the amount of ${symbol} must be a number, like 1,000 or -2.5`);
    trades.set(symbol, (trades.get(symbol) ?? 0) + Number(amount.replaceAll(",", "")));
  }
  if (!trades.size) throw new Error("give a symbol and an amount");
  return trades;
}

// Rows of `before` and `after` for the items that have the same `key` on both sides. One that is absent is `missing`.
function paired(pair, list, key, amount, missing = 0) {
  const [old, fresh] = [pair.before, pair.after].map((side) => new Map((side[list] ?? []).map((item) => [item[key], amount(item)])));
  const on = (side, name) => (side.has(name) ? side.get(name) : missing);
  return [...new Set([...old.keys(), ...fresh.keys()])].map((name) => ({ name, before: on(old, name), after: on(fresh, name) }));
}

function whatIfRows(answer, trades) {
  const labelled = (label, rows) => rows.map((row) => ({ ...row, name: label(row.name) }));
  const figure = ({ before, after }, key) => ({ name: WHAT_IF_FIGURES[key], before: before[key], after: after[key] });
  const limits = (pair) =>
    paired(pair, "limits", "name", (limit) => limit, null).map(({ name, before, after }) => ({
      ...{ name: `${limitName(name)} limit of ${money((after ?? before).limit)}`, before: before?.use, after: after?.use },
      states: { before: before && [before, pair.before.status], after: after && [after, pair.after.status] },
    }));
  const fixed = paired(answer, "stress", "name", (row) => (row.moves ? null : row.pnl), null).filter((row) => row.after != null);
  const greek = (key) => labelled((name) => `${key[0].toUpperCase()}${key.slice(1)}: ${name}`, paired(answer, "greeks", "underlying", (row) => row[key], null));
  return [
    ...["var", "es"].map((key) => figure(answer, key)),
    ...limits(answer),
    ...answer.parents.flatMap((pair) => labelled((name) => `${pair.portfolio}: ${name}`, [figure(pair, "var"), ...limits(pair)])),
    ...["gross_exposure", "net_exposure"].map((key) => figure(answer, key)),
    ...labelled((name) => `Exposure: ${name}`, paired(answer, "contributions", "symbol", (part) => part.exposure).filter((row) => trades.has(row.name))),
    ...labelled((name) => `Stress: ${name}`, fixed.sort((a, b) => a.after - b.after).slice(0, LISTED_STRESSES)),
    ...["delta", "gamma", "vega"].flatMap(greek),
  ];
}

function drawAnswer(book, answer, trades) {
  const pairs = [answer, ...answer.parents];
  const side = (title, key) => column(title, key, (value, { states }) => (states?.[key] ? [`${wholePercent(value)} `, limitBadge(...states[key])] : money(value)));
  const change = ({ before, after }) => (before == null || after == null ? null : after - before);
  const columns = [
    column("Figure", "name"),
    side("Before", "before"),
    side("After", "after"),
    { title: "Change", value: change, cell: (row) => (row.states ? "" : signed(change(row))) },
  ];
  const over = pairs.flatMap(({ portfolio, after }) =>
    after.limits.filter(({ state }) => state === "breached").map(({ name }) => `${portfolio} (${limitName(name)})`),
  );
  const described = [...trades].map(([symbol, amount]) => `${signed(amount)} ${symbol}`).join(", ");
  const doubtful = pairs.find(({ after }) => after.status === "degraded") ?? pairs.find(({ after }) => after.status !== "ok");
  show(
    "what-if",
    note(`${answer.portfolio} with ${described}, as of ${instant(answer.after.as_of)} UTC. This answer does not follow the market.`),
    over.length ? element("p", "notice red", strong("Over a limit afterwards: ", "red"), over.join(", ")) : null,
    doubtful && caveat(doubtful.after, `${doubtful.portfolio}: `),
    sheet("what-if", book, answer.after, columns, whatIfRows(answer, trades)),
  );
}

async function askWhatIf(event) {
  event.preventDefault();
  const { book, portfolio } = whatIf;
  const asked = ++whatIf.asked;
  byId("what-if").classList.add("outdated");
  try {
    const trades = enteredTrades();
    const answer = await request("v1/what-if", {}, { book: book.name, portfolio, trades: Object.fromEntries(trades) });
    if (asked !== whatIf.asked) return;
    drawAnswer(book, answer, trades);
  } catch (error) {
    if (asked !== whatIf.asked) return;
    show("what-if", element("p", "notice red", `No answer: ${error.message}.`));
  }
  byId("what-if").classList.remove("outdated");
}

// A book may have thousands, so they are fetched when the reader first needs them.
async function offerSymbols() {
  const { name } = whatIf.book;
  if (whatIf.symbolsOf === name) return;
  const { books = [] } = await request("v1/books", {}).catch(() => ({}));
  const symbols = books.find(({ book }) => book === name)?.symbols;
  if (symbols) whatIf.symbolsOf = name;
  byId("symbols").replaceChildren(...(symbols ?? []).map((symbol) => new Option(symbol)));
}

function drawWhatIf(book, portfolio) {
  byId("what-if-card").hidden = !book.live_enabled || portfolio == null;
  if (book.name !== whatIf.book?.name || portfolio !== whatIf.portfolio) {
    whatIf.asked++;
    show("what-if");
  }
  Object.assign(whatIf, { book, portfolio });
  const unit = book.in_money ? "money, since it is kept in exposures" : "units, such as shares or contracts";
  byId("what-if-note").textContent = `Try trades in ${portfolio} at the prices of now; nothing is booked. Amounts are in ${unit}. A sale is negative.`;
}

function listenToWhatIf() {
  addTrade();
  byId("another").onclick = addTrade;
  byId("what-if-form").onsubmit = askWhatIf;
  byId("what-if-form").oninput = () => {
    whatIf.asked++;
    byId("what-if").classList.add("outdated");
  };
  byId("trades").addEventListener("focusin", offerSymbols);
}
