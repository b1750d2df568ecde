// Time charts, drawn by uPlot, and the correlation heat map.

const PALETTE = ["#3b7ddd", "#e8853a", "#2fa37a", "#d1527c", "#8d6bd0", "#c2a315", "#35aec7", "#8a7463", "#7f9c32", "#7d8794"];
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const charts = new Map();

// Closes are evenly spaced, so that nights and weekends leave no holes.
function timeAxis(chart) {
  const label = (index, days) => {
    const asOf = chart.times[index];
    if (!asOf) return "";
    return days > 6 || chart.daily ? asOf.slice(0, 10) : `${asOf.slice(11, 16)}\n${asOf.slice(0, 10)}`;
  };
  const values = (plot, splits) => {
    const ends = [Math.ceil(plot.scales.x.min), Math.floor(plot.scales.x.max)].map((index) => Date.parse(chart.times[index]));
    return splits.map((index) => label(index, (ends[1] - ends[0]) / 864e5));
  };
  return { space: 100, size: 40, incrs: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000], values, grid: { show: false } };
}

// Draws into the element `id`, reusing its plot while `key` stays the same so that a reader's zoom is kept.
function timeChart(id, key, times, columns, { height, series, axis, range }) {
  const data = [times.map((_, index) => index), ...columns];
  const target = byId(id);
  const identity = JSON.stringify([key, target.clientWidth, theme("ink"), series.map((line) => line.label)]);
  let chart = charts.get(id);
  if (chart?.identity === identity) {
    const { min, max } = chart.plot.scales.x;
    const zoomed = min > 0 || max < chart.times.length - 1;
    if (!zoomed) {
      chart.times = times;
      chart.plot.setData(data);
    }
    return;
  }
  clearChart(id);
  chart = { identity, times, daily: times.every((asOf) => asOf.slice(11) === times[0].slice(11)) };
  const style = { stroke: theme("soft"), ticks: { show: false }, font: "11px system-ui, sans-serif" };
  const options = {
    width: target.clientWidth,
    height,
    padding: [8, 30, 0, 0],
    scales: { x: { time: false, range: (_, min, max) => [min, Math.max(max, min + 1)] }, y: range ? { range } : {} },
    axes: [
      { ...style, ...timeAxis(chart) },
      { ...style, size: 52, grid: { stroke: theme("rule"), width: 1 }, values: (_, splits) => splits.map(axis) },
    ],
    series: [
      { label: "Close", value: (_, index) => (chart.times[index] ? moment(chart.times[index]) : "–") },
      ...series.map((line) => ({ width: 1.5, points: { show: false }, ...line })),
    ],
  };
  chart.plot = new uPlot(options, data, target);
  charts.set(id, chart);
}

function clearChart(id, message) {
  charts.get(id)?.plot.destroy();
  charts.delete(id);
  byId(id).replaceChildren(...(message ? [empty(message)] : []));
}

function lineChart(id, key, { as_of, lines }, { missing, range }) {
  if (!lines.length) return clearChart(id, missing);
  const series = lines.map(({ name }, index) => ({
    label: name,
    stroke: PALETTE[index % PALETTE.length],
    value: (_, value) => percent(value),
  }));
  timeChart(id, key, as_of, lines.map((line) => line.values), { height: 210, series, axis: percent, range });
}

// Shares that add up to one, each drawn on top of the next.
function stackedChart(id, key, { as_of, lines }, missing) {
  if (!lines.length) return clearChart(id, missing);
  const stacks = lines.map((_, first) =>
    as_of.map((_, index) => lines.slice(first).reduce((sum, line) => sum + (line.values[index] ?? 0), 0)),
  );
  const series = lines.map(({ name }, order) => ({
    label: name,
    width: 0,
    fill: PALETTE[order % PALETTE.length],
    value: (plot, top, column, index) => wholePercent(index == null ? null : top - (plot.data[column + 1]?.[index] ?? 0)),
  }));
  timeChart(id, key, as_of, stacks, { height: 210, series, axis: wholePercent, range: [0, 1] });
}

function correlationColour(value) {
  const [neutral, extreme] = [[244, 244, 242], value < 0 ? [37, 99, 201] : [198, 47, 47]];
  return neutral.map((channel, index) => Math.round(channel + Math.abs(value) * (extreme[index] - channel)));
}

function heatMap(id, symbols, encoded) {
  const identity = JSON.stringify([symbols, encoded, byId(id).clientWidth, theme("ink")]);
  if (byId(id).firstChild?.identity === identity) return;
  const size = symbols.length;
  const hundredths = Int8Array.from(atob(encoded), (character) => character.charCodeAt(0));
  const at = (row, column) => (row < column ? at(column, row) : hundredths[(row * (row + 1)) / 2 + column]);

  // One pixel a pair, then enlarged: 500 symbols are a quarter of a million cells.
  const colours = Array.from({ length: 201 }, (_, index) => [...correlationColour(index / 100 - 1), 255]);
  const pixels = new ImageData(size, size);
  for (let cell = 0; cell < size * size; cell++) {
    pixels.data.set(colours[at(Math.floor(cell / size), cell % size) + 100], 4 * cell);
  }
  const small = Object.assign(element("canvas"), { width: size, height: size });
  small.getContext("2d").putImageData(pixels, 0, 0);

  const labelled = size <= 30;
  const margin = labelled ? 56 : 0;
  const side = Math.min(byId(id).clientWidth - margin, size <= 6 ? 200 : Math.min(32 * size, 380));
  const cell = side / size;
  const canvas = Object.assign(element("canvas"), { identity });
  canvas.width = canvas.height = (side + margin) * devicePixelRatio;
  canvas.style.width = `${side + margin}px`;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.imageSmoothingEnabled = cell < 1;
  pen.drawImage(small, margin, 0, side, side);
  Object.assign(pen, { font: `${Math.min(11, cell)}px system-ui, sans-serif`, textBaseline: "middle" });
  for (let row = 0; labelled && row < size; row++) {
    const middle = (row + 0.5) * cell;
    const name = symbols[row].length > 9 ? `${symbols[row].slice(0, 8)}…` : symbols[row];
    Object.assign(pen, { fillStyle: theme("soft"), textAlign: "right" });
    pen.fillText(name, margin - 5, middle, margin - 6);
    pen.save();
    pen.translate(margin + middle, side + 8);
    pen.rotate(-Math.PI / (cell > 20 ? 4 : 2));
    pen.fillText(name, 0, 0, margin - 10);
    pen.restore();
    for (let column = 0; cell >= 28 && column < size; column++) {
      Object.assign(pen, { fillStyle: Math.abs(at(row, column)) > 70 ? "#fff" : "#1b2330", textAlign: "center" });
      pen.fillText((at(row, column) / 100).toFixed(2), margin + (column + 0.5) * cell, middle, cell - 3);
    }
  }

  const caption = element("p", "note", labelled ? "" : `${size} symbols. Point at a cell to see its pair.`);
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const [row, column] = [Math.floor(offsetY / cell), Math.floor((offsetX - margin) / cell)];
    if (row in symbols && column in symbols) {
      caption.textContent = `${symbols[row]} and ${symbols[column]}: ${(at(row, column) / 100).toFixed(2)}`;
    }
  };
  byId(id).replaceChildren(canvas, caption);
}
