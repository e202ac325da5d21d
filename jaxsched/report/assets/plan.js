
// A plan's time charts. The x axis is elapsed minutes, labelled in local time, so that a clock
// change neither folds nor tears the picture.

const VEHICLE_ROWS = 60;
const MOST_CHARGERS = 6;
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080, 43200];
const [BLUE, ORANGE, GREEN, RED, PURPLE] = content.colours;
const GREY = "#aab2bd";
const timed = { plots: new Set(), range: null };

const offsetAt = (clock, minute) =>
  (clock.offsets.findLast(([from]) => from <= minute) ?? clock.offsets[0])[1];
const localTime = (clock, minute) =>
  new Date(Math.round(clock.start + minute + offsetAt(clock, minute)) * 60000);
const timeText = (clock, minute) => localTime(clock, minute).toISOString().slice(11, 16);
const dayText = (clock, minute) => localTime(clock, minute).toUTCString().slice(0, 11);
const spanText = (clock, from, to) =>
  `${dayText(clock, from)} ${timeText(clock, from)}–${timeText(clock, to)}`;
const valueAt = (series, step) => (Array.isArray(series) ? series[step] : series);
const shortened = (name) =>
  plain(name.length > 17 ? `${name.slice(0, 7)}…${name.slice(-9)}` : name);

function timeAxis(clock, width) {
  const range = timed.range ?? [0, clock.step * clock.steps];
  const room = Math.max(3, (width - 200) / 70);
  const every = TICK_MINUTES.find((step) => (range[1] - range[0]) / step <= room) ?? 43200;
  const tickvals = clock.offsets.flatMap(([from, offset], index) => {
    const shift = clock.start + offset;
    const first = index ? Math.max(from, range[0]) : range[0];
    const last = Math.min((clock.offsets[index + 1]?.[0] ?? Infinity) - 1e-6, range[1]);
    const ticks = [];
    for (let at = Math.ceil((first + shift) / every) * every - shift; at <= last; at += every) {
      ticks.push(at);
    }
    return ticks;
  });
  const ticktext = tickvals.map((at, index) => {
    const newDay = !index || dayText(clock, at) !== dayText(clock, tickvals[index - 1]);
    return timeText(clock, at) + (newDay ? `<br>${dayText(clock, at)}` : "");
  });
  return { type: "linear", range: [...range], tickvals, ticktext, tickangle: 0, zeroline: false };
}

// Plots with the shared time axis and the same margins, so that the charts line up.
async function timePlot(element, clock, data, layout) {
  const margin = { l: 125, r: 65, t: 30, b: 40 };
  const xaxis = timeAxis(clock, element.clientWidth);
  element.classList.add("timed");
  await plot(element, data, { showlegend: true, margin, xaxis, ...layout });
  if (timed.plots.has(element)) return;
  timed.plots.add(element);
  element.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) timed.range = [...element.layout.xaxis.range];
    else if ("xaxis.autorange" in change || "xaxis.range" in change) timed.range = null;
    else return;
    for (const each of timed.plots) {
      Plotly.relayout(each, { xaxis: timeAxis(clock, each.clientWidth) });
    }
  });
}

// A series as a staircase, with a corner only where the value changes.
function stairs(clock, valueOf, style) {
  const [x, y] = [[], []];
  for (let step = 0; step < clock.steps; step += 1) {
    if (valueOf(step) === y.at(-1)) continue;
    x.push(step * clock.step);
    y.push(valueOf(step));
  }
  x.push(clock.steps * clock.step);
  y.push(y.at(-1));
  return { x, y, mode: "lines", hoverinfo: "skip", ...style, line: { shape: "hv", ...style.line } };
}

// An invisible trace that carries the one hover label of each step.
function stepLabels(clock, heightOf, linesOf) {
  const steps = Array.from({ length: clock.steps }, (_, step) => step);
  const span = (step) => spanText(clock, step * clock.step, (step + 1) * clock.step);
  return {
    x: steps.map((step) => (step + 0.5) * clock.step),
    y: steps.map(heightOf),
    text: steps.map((step) => [`<b>${span(step)}</b>`, ...linesOf(step)].join("<br>")),
    mode: "lines",
    line: { width: 0, color: GREY },
    hoverinfo: "text",
    showlegend: false,
  };
}

function peakTraces(peak, index) {
  const color = [PURPLE, "#1d2733", GREEN][index % 3];
  const cost = `costs ${fixed(peak.cost, 2)}${peak.at === null ? ", set earlier" : ""}`;
  const common = { legendgroup: `peak ${index}`, hoverinfo: "skip" };
  return [
    {
      ...common,
      name: `Billed ${peak.window}-min peak ${fixed(peak.kw, 0)} kW (${cost})`,
      x: peak.spans.flatMap((span) => [...span, null]),
      y: peak.spans.flatMap(() => [peak.kw, peak.kw, null]),
      mode: "lines",
      line: { color, width: 2, dash: "dot" },
    },
    { ...common, x: [peak.at], y: [peak.kw], mode: "markers", showlegend: false,
      marker: { color, size: 9, symbol: "diamond" } },
  ];
}

function loadTraces(clock, meter) {
  const [base, fleet, price, limit] = ["base", "fleet", "price", "limit"].map(
    (key) => (step) => valueAt(meter[key], step));
  const total = (step) => base(step) + fleet(step);
  const kw = (label, value) => (value === null ? [] : [`${label} ${fixed(value, 1)} kW`]);
  const lines = (step) => [
    ...kw("Charging", fleet(step)), ...kw("Base load", base(step)), ...kw("Total", total(step)),
    ...kw("Limit", limit(step)), `Price ${price(step)} per kWh`,
  ];
  const area = (name, fill, color, alpha) =>
    ({ name, fill, fillcolor: color + alpha, line: { color, width: 1 } });
  const limitStyle = { name: "Grid limit", line: { color: RED, width: 2, dash: "dash" } };
  return [
    stairs(clock, base, { ...area("Base load", "tozeroy", GREY, "88"), showlegend: !!meter.base }),
    stairs(clock, total, area("Charging", "tonexty", GREEN, "88")),
    stairs(clock, price, { name: "Price", yaxis: "y2", line: { color: ORANGE, width: 2 } }),
    ...(meter.limit === null ? [] : [stairs(clock, limit, limitStyle)]),
    ...meter.peaks.flatMap(peakTraces),
    stepLabels(clock, total, lines),
  ];
}

// With room above, so that the highest price does not hide the highest kW line.
function priceRange({ price }) {
  const [low, high] = [Math.min, Math.max].map((pick) =>
    [price].flat().reduce((a, b) => pick(a, b), 0));
  return [1.05 * low, high + 0.2 * (high - low || 1)];
}

drawers.load = (element, { clock, meters }) => {
  const controls = add(element, "div", { className: "controls" });
  const chart = add(element, "div");
  const axis = (text) => ({ title: { text }, fixedrange: true, rangemode: "tozero" });
  const show = (index) => timePlot(chart, clock, loadTraces(clock, meters[index]), {
    height: 300,
    hovermode: "x",
    yaxis: axis("kW"),
    yaxis2: { ...axis("price per kWh"), color: ORANGE, overlaying: "y", side: "right",
      showgrid: false, zeroline: false, tickmode: "auto", range: priceRange(meters[index]) },
  });
  if (meters.length > 1) chooser(controls, "Meter", meters.map((meter) => meter.name), show);
  return show(0);
};

drawers.plugs = (element, { clock, chargers }) => {
  const controls = add(element, "div", { className: "controls" });
  const chart = add(element, "div");
  function show(choice) {
    const shown = choice ? [chargers[choice - 1]] : chargers.slice(0, MOST_CHARGERS);
    const data = shown.flatMap(({ name, count, used }, index) => {
      const [color, legendgroup] = [content.colours[index], `charger ${index}`];
      const label = `${plain(name)} (${count ?? "unlimited"})`;
      const inUse = { name: label, legendgroup, fill: "tozeroy", fillcolor: `${color}22` };
      const installed = { legendgroup, showlegend: false, line: { color, width: 1, dash: "dot" } };
      return [
        stairs(clock, (step) => valueAt(used, step), { ...inUse, line: { color, width: 1.5 } }),
        stairs(clock, () => count, installed),
      ];
    });
    const lines = (step) => shown.map(({ name, used }) => `${plain(name)}: ${valueAt(used, step)}`);
    const most = (step) => Math.max(...shown.map(({ used }) => valueAt(used, step)));
    const labels = stepLabels(clock, most, lines);
    const few = labels.y.every((used) => used < 6) && shown.every(({ count }) => count < 6);
    const yaxis = { title: { text: "plugs" }, fixedrange: true, rangemode: "tozero" };
    if (few) yaxis.dtick = 1;
    return timePlot(chart, clock, [...data, labels], { height: 240, hovermode: "x", yaxis });
  }
  const first = chargers.length > MOST_CHARGERS ? "Busiest chargers" : "All chargers";
  const names = [first, ...chargers.map(({ name }) => name)];
  if (chargers.length > 1) chooser(controls, "Charger", names, show);
  return show(0);
};

function barTraces(clock, vehicles) {
  const kinds = { Parked: "#eef0f3", Trip: BLUE, Deadhead: GREY, Charging: "#3dbb7e",
    "Plugged in, no power": "#c9ebd9" };
  const traces = Object.fromEntries(Object.entries(kinds).map(([name, color]) => [name, {
    type: "bar", orientation: "h", name, base: [], x: [], y: [], hovertext: [], width: 0.74,
    hoverinfo: name === "Parked" ? "skip" : "text",
    marker: { color, line: { color: "#fff", width: name === "Trip" ? 0.5 : 0 } },
  }]));
  vehicles.forEach((vehicle, row) => {
    function bar(kind, from, to, ...lines) {
      const trace = traces[kind];
      trace.base.push(from);
      trace.x.push(to - from);
      trace.y.push(row);
      const head = `<b>${plain(vehicle.name)}</b> ${spanText(clock, from, to)}`;
      trace.hovertext.push([head, ...lines.map(plain)].join("<br>"));
    }
    bar("Parked", ...vehicle.window);
    for (const [from, to, trip, origin, destination, soc] of vehicle.moves) {
      const [kind, what] = trip ? ["Trip", `Trip ${trip}`] : ["Deadhead", "Deadhead"];
      bar(kind, from, to, what, `${origin} → ${destination}`, `arrives with ${soc}%`);
    }
    for (const [from, to, kwh, kw, charger, plug, ramp] of vehicle.sessions) {
      const gain = `${fixed(kwh, 1)} kWh at up to ${fixed(kw, 0)} kW, to ${ramp.at(-1)}%`;
      bar(kwh ? "Charging" : "Plugged in, no power", from, to, `${charger}, plug ${plug}`, gain);
    }
  });
  return Object.values(traces).filter((trace) => trace.x.length);
}

// The corners of a vehicle's state of charge, which is level between its moves and sessions.
function socLine(vehicle) {
  const moves = vehicle.moves.map((move) => [move[0], [move[1], move.at(-1)]]);
  const sessions = vehicle.sessions.map((session) => [session[0], session.at(-1)]);
  const events = [...sessions, ...moves].sort((a, b) => a[0] - b[0] || a[1].at(-2) - b[1].at(-2));
  const [x, y] = [[vehicle.window[0]], [vehicle.start]];
  for (const [from, corners] of [...events, [vehicle.window[1], []]]) {
    x.push(from);
    y.push(y.at(-1));
    corners.forEach((value, index) => (index % 2 ? y : x).push(value));
  }
  return { x, y, mode: "lines" };
}

function socTraces(clock, vehicles, chosen) {
  const line = (vehicle, style) => {
    const { x, y, mode } = socLine(vehicle);
    const text = x.map((minute, index) =>
      `<b>${plain(vehicle.name)}</b> ${timeText(clock, minute)}: ${fixed(y[index], 1)}%`);
    return { x, y, mode, text, hoverinfo: "text", meta: vehicles.indexOf(vehicle), ...style };
  };
  const others = vehicles.filter((vehicle) => vehicle !== chosen).map((vehicle, index) =>
    line(vehicle, { name: "Other vehicles above", legendgroup: "others", showlegend: !index,
      line: { color: vehicle.short ? `${RED}88` : `${GREY}77`, width: 1 } }));
  if (!chosen) return others;
  const floor = { name: "Minimum", x: chosen.window, y: [chosen.floor, chosen.floor],
    mode: "lines", line: { color: RED, width: 1.5, dash: "dash" }, hoverinfo: "skip" };
  const target = { name: "Needed at the end", x: [chosen.window[1]], y: [chosen.target],
    mode: "markers", marker: { color: RED, size: 9 }, cliponaxis: false, hoverinfo: "name+y" };
  const own = line(chosen, { name: shortened(chosen.name), line: { color: BLUE, width: 2.5 } });
  return [...others, own, floor, ...(chosen.target ? [target] : [])];
}

drawers.fleet = (element, { clock, fleet }) => {
  const controls = add(element, "div", { className: "controls" });
  const [timeline, soc] = [add(element, "div"), add(element, "div")];
  const busy = (vehicle) => vehicle.moves.length + vehicle.sessions.length > 0;
  const leaves = (vehicle) => vehicle.moves[0]?.[0] ?? vehicle.window[1];
  const orders = {
    "In the scenario's order": (a, b) => b.short - a.short || busy(b) - busy(a),
    "Lowest state of charge first": (a, b) => a.lowest - b.lowest,
    "Earliest departure first": (a, b) => leaves(a) - leaves(b),
  };
  let [order, shown] = [Object.values(orders)[0], []];
  const outline = (row) => [{ type: "rect", xref: "paper", x0: 0, x1: 1, y0: row - 0.5,
    y1: row + 0.5, line: { color: "#1d2733", width: 1 } }];
  const drawSoc = (row) => timePlot(soc, clock, socTraces(clock, shown, shown[row]), {
    height: 250,
    hovermode: "closest",
    yaxis: { title: { text: "state of charge" }, ticksuffix: "%", fixedrange: true,
      range: [shown.reduce((low, vehicle) => Math.min(low, vehicle.lowest - 2), 0), 102] },
  });
  const follow = (row) =>
    Plotly.relayout(timeline, { shapes: outline(row) }).then(() => drawSoc(row));
  async function show(vehicles) {
    shown = vehicles;
    const label = ({ name, short }) =>
      (short ? `<span style="color:${RED}"><b>${shortened(name)}</b></span>` : shortened(name));
    await timePlot(timeline, clock, barTraces(clock, shown), {
      height: 75 + Math.max(2, shown.length) * (shown.length > 15 ? 13 : 22),
      barmode: "overlay",
      shapes: shown.length > 1 ? outline(0) : [],
      hovermode: "closest",
      yaxis: { range: [shown.length - 0.5, -0.5], tickvals: shown.map((_, row) => row),
        ticktext: shown.map(label), tickfont: { size: 11 }, fixedrange: true, showgrid: false,
        zeroline: false },
    });
    await drawSoc(0);
  }
  const words = (vehicle) => [vehicle.name, ...vehicle.moves.map((move) => move[2])].join("\t");
  const restart = pager(controls, VEHICLE_ROWS, () => [...fleet].sort(order), words, show);
  controls.firstChild.placeholder = "Find a vehicle or trip";
  chooser(controls, "Order", Object.keys(orders), (index) => {
    order = Object.values(orders)[index];
    restart();
  });
  return restart().then(() => {
    timeline.on("plotly_click", ({ points }) => follow(points[0].y));
    soc.on("plotly_click", ({ points }) => "meta" in points[0].data && follow(points[0].data.meta));
  });
};
