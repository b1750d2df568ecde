// A portfolio's stress results, groups and Greeks, live where there are live figures, and why its VaR changed.

function card(id, headings, rows, note) {
  byId(`${id}-card`).hidden = !rows.length;
  show(id, element("p", "note", note), table(headings, rows));
}

function stressRemark({ note, deviations, moves, es, period }) {
  if (es != null) return `ES of ${money(es)} in the year from ${period.slice(0, 10)}`;
  if (moves) return `${significant(deviations)} standard deviations away, led by ${Object.keys(moves)[0]}`;
  return note ?? "";
}

function drawBreakdown(book, name) {
  const closed = book.details.find((entry) => entry.portfolio === name) ?? {};
  const live = liveFigure(book, name);
  const { stress, groups, greeks } = live ?? closed;
  const when = live ? "now" : "at the last close";

  const known = new Set((stress ?? []).map((row) => row.name));
  const searches = (closed.stress ?? []).filter((row) => !known.has(row.name));
  const scenarios = [...(stress ?? []), ...searches.map((row) => ({ ...row, name: `${row.name} (at the last close)` }))];
  const outcomes = scenarios.map((row) => [row.name, element("span", row.pnl < 0 ? "red" : "", signed(row.pnl)), stressRemark(row)]);
  card("stress", ["Scenario", "Profit or loss", ""], outcomes, `What the positions held ${when} would make at once.`);

  const cells = shares(groups ?? []);
  const tagged = (groups ?? []).map((group) => [`${group.tag}: ${group.value}`, money(group.exposure), ...cells(group)]);
  card("groups", ["Group", "Exposure", "Part of VaR", "Part of ES"], tagged, `The positions held ${when}, by tag. One without a tag is in none of its groups.`);

  const sensitivities = (greeks ?? []).map((row) => [row.underlying, ...["delta", "gamma", "vega", "theta", "rho"].map((key) => signed(row[key]))]);
  const units = "Delta includes the underlying itself. Gamma is for a rise of 1%, vega and rho for a point, theta for a day.";
  card("greeks", ["Underlying", "Delta", "Gamma", "Vega", "Theta", "Rho"], sensitivities, `In money, ${when}. ${units}`);

  const { trades, prices, forecast } = closed.change ?? {};
  const causes = [["Trades", trades], ["Prices", prices], ["The forecast", forecast], ["In all", trades + prices + forecast]];
  const changes = closed.change ? causes.map(([cause, amount]) => [cause, signed(amount)]) : [];
  card("change", ["Cause", "Change in VaR"], changes, "Between the last two closes.");
}
