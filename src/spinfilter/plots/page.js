// Draws a page's figures. Plotly gets only the points in view, so that a long sweep stays quick.
"use strict";

(() => {
  // Past this many points in view, dots merge into a band, and are drawn as one.
  const MOST_DOTS = 2500;
  const RUNS = 1000;
  const NAME_HEIGHT = 13;
  const SIDES = [
    ["middle right", 1, 0],
    ["middle left", -1, 0],
    ["top center", 0, 1],
    ["bottom center", 0, -1],
  ];
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
  };

  const chart = JSON.parse(document.getElementById("chart").textContent);
  const arrays = chart.arrays.map(([size, text]) => {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
    return new (size === 8 ? Float64Array : Float32Array)(bytes.buffer);
  });
  let choice = null;

  function firstPast(values, limit) {
    let [low, high] = [0, values.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (values[middle] > limit) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  // The lowest and the highest point of each run, so that no dip or spike is lost.
  function extremes(y, start, stop) {
    const run = Math.ceil((stop - start) / RUNS);
    const kept = [start];
    for (let from = start; from < stop; from += run) {
      let [low, high] = [from, from];
      const gaps = [];
      for (let at = from; at < Math.min(from + run, stop); at++) {
        if (Number.isNaN(y[at])) gaps.push(at);
        if (y[at] < y[low] || Number.isNaN(y[low])) low = at;
        if (y[at] > y[high] || Number.isNaN(y[high])) high = at;
      }
      kept.push(...[low, high, ...gaps].sort((one, other) => one - other));
    }
    return [...kept, stop - 1];
  }

  function sweepInView(trace, x, y, axis) {
    const ends = axis ? axis.range.map((end) => (axis.type === "log" ? 10 ** end : end)) : null;
    const start = ends ? Math.max(0, firstPast(x, Math.min(...ends)) - 1) : 0;
    const stop = ends ? Math.min(x.length, firstPast(x, Math.max(...ends)) + 1) : x.length;
    if (stop - start <= MOST_DOTS) return { x: x.slice(start, stop), y: y.slice(start, stop) };
    const kept = extremes(y, start, stop);
    const line = { ...trace.line, width: trace.mode === "markers" ? 1 : trace.line.width };
    return { x: kept.map((at) => x[at]), y: kept.map((at) => y[at]), mode: "lines", line };
  }

  // Each name goes to the first side of its point where it hides nothing at this zoom, if any.
  function namesInView(trace, x, y, div) {
    if (!div.layout) return { x, y, text: "" };
    const axes = [div.layout.xaxis, div.layout[trace.yaxis.replace("y", "yaxis")]];
    const share = (axis, value) => (value - axis.range[0]) / (axis.range[1] - axis.range[0]);
    const width = div.clientWidth - 100;
    const height = (div.clientHeight - 100) * (axes[1].domain[1] - axes[1].domain[0]);
    const points = [...x.keys()]
      .map((at) => ({ at, x: share(axes[0], x[at]) * width, y: share(axes[1], y[at]) * height }))
      .filter((point) => point.x >= 0 && point.x <= width && point.y >= 0 && point.y <= height);
    const { dips, widths } = trace.meta;
    const taken = dips ? [] : points.map((point) => ({ ...point, across: 3, up: 3 }));
    const shown = { x: [], y: [], text: [], textposition: [] };
    for (const point of points) {
      // The curve crowds all above a dip, so that a column has room for one name only.
      const [across, up] = [widths[point.at] / 2, dips ? Infinity : NAME_HEIGHT / 2];
      for (const [side, right, above] of dips ? [["bottom center", 0, 0]] : SIDES) {
        const box = { x: point.x + right * (across + 6), y: point.y + above * NAME_HEIGHT };
        const meets = (other) =>
          Math.abs(other.x - box.x) < other.across + across &&
          Math.abs(other.y - box.y) < other.up + up;
        if (taken.some(meets)) continue;
        taken.push({ ...box, across, up });
        shown.x.push(x[point.at]);
        shown.y.push(y[point.at]);
        shown.text.push(trace.text[point.at]);
        shown.textposition.push(side);
        break;
      }
    }
    return shown;
  }

  function traces(figure, div) {
    const hidden = (div.data ?? []).filter((each) => each.visible === "legendonly");
    return figure.data.flatMap((trace, at) => {
      const { meta } = trace;
      if ((meta.only ?? choice) !== choice) return [];
      const [x, y] = [arrays[meta.x], arrays[meta.y]];
      let points = { x, y };
      if (meta.widths) points = namesInView(trace, x, y, div);
      if (meta.sweep && x.length > MOST_DOTS) points = sweepInView(trace, x, y, div.layout?.xaxis);
      const uid = `trace${at}`;
      const visible = hidden.some((each) => each.uid === uid) ? "legendonly" : true;
      return [{ ...trace, ...points, uid, visible }];
    });
  }

  async function draw(figure, div) {
    div.style.height = `${figure.layout.height}px`;
    await Plotly.newPlot(div, traces(figure, div), figure.layout, CONFIG);
    // Later draws hold only some of the points, and must not move the axes. A reset goes here.
    const axes = Object.entries(div.layout).filter(([key]) => /^[xy]axis/.test(key));
    const whole = axes.map(([, axis]) => [...axis.range]);
    const redraw = () => {
      axes.forEach(([key], at) => {
        const axis = div.layout[key];
        if (axis.autorange) Object.assign(axis, { range: [...whole[at]], autorange: false });
      });
      return Plotly.react(div, traces(figure, div), div.layout, CONFIG);
    };
    await redraw();
    div.on("plotly_relayout", redraw);
    div.on("plotly_click", ({ points: [point] }) => {
      const picked = point.data.meta.picks?.[point.pointIndex];
      if (picked !== undefined) choose(picked);
    });
    return redraw;
  }

  const places = document.querySelectorAll(".row > div");
  const drawn = Promise.all(chart.figures.map((figure, at) => figure && draw(figure, places[at])));
  drawn.then(() => document.body.classList.add("drawn"));

  async function choose(name) {
    choice = name === choice ? null : name;
    for (const element of document.querySelectorAll("[data-choice]")) {
      const isChosen = chart.choices[element.dataset.choice] === choice;
      element.classList.toggle("chosen", isChosen);
      if (element.ariaPressed) element.ariaPressed = isChosen;
    }
    for (const redraw of await drawn) redraw?.();
  }

  for (const element of document.querySelectorAll("[data-choice]")) {
    element.addEventListener("click", () => choose(chart.choices[element.dataset.choice]));
  }
})();
