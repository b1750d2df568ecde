// Why a portfolio's VaR moved, its stress results, and its risk by position, child, group and Greek.

// A card is hidden while it has no rows, and marked if the figure that they belong to is in doubt.
function card(id, book, source, columns, rows, explanation) {
  byId(`${id}-card`).hidden = !rows?.length;
  if (!rows?.length) return;
  const doubt = source.status === "degraded" ? [statusBadge(source.status), " "] : [];
  byId(`${id}-card`).classList.toggle("degraded", doubt.length > 0);
  show(id, note(...doubt, explanation), sheet(id, book, source, columns, rows));
}

// A column of amounts, each with a bar from zero.
function barColumn(title, key, rows, format, colour) {
  const [low, high] = [Math.min, Math.max].map((pick) => rows.reduce((most, row) => pick(most, row[key] ?? 0), 0));
  const place = (value) => (value - low) / (high - low || 1);
  return column(title, key, (value) => [format(value), value == null ? null : meter(place(0), place(value), colour(value))]);
}

const riskColour = (value) => (value < 0 ? "green" : "blue");
const partColumns = (rows = []) => [barColumn("Part of VaR", "var", rows, money, riskColour), column("Part of ES", "es", money)];

function drawChange(book, live, closed) {
  const [change, closing] = [closed?.change, closed?.headline?.var];
  const steps = [];
  if (change) {
    steps.push(
      { step: "VaR at the close before", level: closing - change.trades - change.prices - change.forecast },
      { step: "Trades", change: change.trades },
      { step: "Prices of what was held", change: change.prices },
      { step: "The forecast", change: change.forecast },
    );
  }
  const since = closing != null && live?.var != null && live.sequence === closed.sequence;
  if (change || since) steps.push({ step: "VaR at the last close", level: closing });
  if (since) steps.push({ step: "Trades and the market since", change: live.var - closing }, { step: "VaR now", level: live.var });
  const bars = barColumn("Change", "change", steps, signed, riskColour);
  const columns = [
    column("Step", "step", (step, row) => (row.level == null ? step : strong(step))),
    { ...bars, cell: (row) => (row.level == null ? bars.cell(row) : "") },
    column("VaR", "level", (value) => (value == null ? "" : strong(money(value)))),
  ];
  const source = since && closed.status !== "degraded" ? live : closed;
  card("change", book, source, columns, steps, "The forecast is what the models expect of volatility and correlation.");
}

function stressRemark({ note, deviations, moves, es, period }) {
  const remarks = [note];
  if (es != null) remarks.unshift(`ES of ${money(es)} in the year from ${period.slice(0, 10)}`);
  if (moves) remarks.unshift(`${significant(deviations)} standard deviations away, led by ${Object.keys(moves).slice(0, 3).join(", ")}`);
  return remarks.filter(Boolean).join("; ");
}

function drawStress(book, live, closed) {
  const current = (live ?? closed)?.stress ?? [];
  const known = new Set(current.map((row) => row.name));
  const searches = (closed?.stress ?? []).filter((row) => !known.has(row.name)).map((row) => ({ ...row, old: true }));
  const loss = (row) => (row.pnl == null || row.moves ? Number.MAX_VALUE : row.pnl);
  const rows = [...current, ...searches].sort((a, b) => loss(a) - loss(b));
  const remark = (row) => (row.old ? "At the last close: " : "") + stressRemark(row);
  const columns = [
    column("Scenario", "name", (name, row) => [name, element("small", "", remark(row))]),
    barColumn("Profit or loss", "pnl", rows, signed, (value) => (value < 0 ? "red" : "green")),
    { title: "Remark", value: remark },
  ];
  card("stress", book, live ?? closed, columns, rows, `What the positions held ${live ? "now" : "at the last close"} would make at once, the worst first.`);
}

function drawGreeks(book, live, closed) {
  const greeks = ["Delta", "Gamma", "Vega", "Theta", "Rho"].map((title) => column(title, title.toLowerCase(), signed));
  const units = "Delta includes the underlying itself. Gamma is for a rise of 1%, vega and rho for a point, theta for a day.";
  const source = live ?? closed;
  card("greeks", book, source, [column("Underlying", "underlying"), ...greeks], source?.greeks, `In money, ${live ? "now" : "at the last close"}. ${units}`);
}

// These are worked out at closes only.
function drawParts(book, closed) {
  const { contributions, children, groups, portfolio } = closed ?? {};
  const exposure = column("Exposure", "exposure", money);
  const currency = contributions?.some((part) => part.currency_var != null) ? [column("VaR from currency", "currency_var", money)] : [];
  const adding = "at the last close. The parts add up to the whole; a negative part is a hedge.";
  const positions = [column("Position", "symbol"), exposure, ...partColumns(contributions), ...currency];
  card("contributions", book, closed, positions, contributions, `Each position's part ${adding}`);

  const alone = new Map(book.portfolios.map((row) => [row.portfolio, row.var]));
  const rows = children?.map((child) => ({ ...child, alone: child.portfolio === portfolio ? null : alone.get(child.portfolio) }));
  const child = column("Child", "portfolio", (name) => (name === portfolio ? "Its own positions" : alone.has(name) ? link(book, name) : name));
  card("children", book, closed, [child, column("Its VaR alone", "alone", money), ...partColumns(rows)], rows, `Each child's part ${adding}`);

  const tagged = [column("Tag", "tag"), column("Group", "value"), exposure, ...partColumns(groups)];
  card("groups", book, closed, tagged, groups, "The positions at the last close, by tag. One without a tag is in none of its groups.");
}
