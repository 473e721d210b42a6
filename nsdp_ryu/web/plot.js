// The last minutes: demand above, cost and its bound below, with re-plans and faults marked through both.

const PLOT = { left: 72, right: 12, top: 10, bottom: 20, between: 16 };
const SHORTEST_SPAN = 60; // seconds

// Each band has a scale of its own, from 0 to its highest value.
function plotBand(samples, x, { floor, tall, right }, keys, format) {
  const most = Math.max(...samples.flatMap((sample) => keys.map((key) => sample[key] ?? 0)));
  const y = (value) => floor - (most ? (value / most) * tall : 0);
  const line = (key) => samples.filter((sample) => sample[key] !== null)
    .map((sample) => `${x(sample).toFixed(1)},${y(sample[key]).toFixed(1)}`).join(" ");
  return [
    (most ? [0, most] : [0]).map((value) => [
      svg("path", { class: "grid", d: `M${PLOT.left} ${y(value)}H${right}` }),
      svg("text", { class: "scale", x: PLOT.left - 6, y: y(value) + 4 }, value ? format(value) : "0"),
    ]),
    keys.map((key) => svg("polyline", { class: `series ${key}`, points: line(key) })),
  ];
}

// A report's trace of the solver's iteration: cost and bound above, and the violation below.
function drawConvergence({ convergence = [] }) {
  byId("convergence-card").hidden = !convergence.length;
  if (!convergence.length) return;
  const { stage, iteration: end } = convergence[convergence.length - 1];
  const samples = convergence.map((point) => ({ ...point, lower_bound: point.bound, demand: point.violation }));
  const { width, height } = byId("convergence").getBoundingClientRect();
  const right = width - PLOT.right, bottom = height - PLOT.bottom, tall = (bottom - PLOT.top - PLOT.between) / 2;
  const x = ({ iteration }) => PLOT.left + (iteration / end) * (right - PLOT.left);
  show("convergence-title", `Convergence of ${stage}`);
  show(
    "convergence",
    plotBand(samples, x, { floor: PLOT.top + tall, tall, right }, ["cost", "lower_bound"], number),
    plotBand(samples, x, { floor: bottom, tall, right }, ["demand"], number),
    svg("text", { x: PLOT.left, y: height - 5 }, "0"),
    svg("text", { class: "scale", x: right, y: height - 5 }, counted(end, "iteration")),
  );
}

function drawHistory({ status, history }) {
  const { width, height } = byId("plot").getBoundingClientRect();
  if (!width || history.length < 2) return show("plot");
  const end = history[history.length - 1].time;
  const span = Math.max(SHORTEST_SPAN, end - history[0].time);
  const right = width - PLOT.right, bottom = height - PLOT.bottom;
  const x = (time) => right - ((end - time) / span) * (right - PLOT.left);
  const tall = (bottom - PLOT.top - PLOT.between) / 2;

  const band = (floor, keys, format) => plotBand(history, (sample) => x(sample.time), { floor, tall, right }, keys, format);
  const marks = (key, noun) => history.filter((sample) => sample[key]).map((sample) =>
    svg("path", { class: `mark ${key}`, d: `M${x(sample.time).toFixed(1)} ${PLOT.top - 6}V${bottom}` },
      svg("title", {}, `${clockTime(sample.time)}: ${counted(sample[key], noun)}`)));
  const step = span > 300 ? 120 : span > 120 ? 60 : 30;
  const ticks = Array.from({ length: Math.floor(span / step) + 1 }, (_, index) => index * step).map((ago) =>
    svg("text", { class: ago ? "tick" : "scale", x: x(end - ago), y: height - 5 },
      ago === 0 ? "now" : ago % 60 ? `${ago} s ago` : `${ago / 60} min ago`));
  show(
    "plot",
    marks("replans", "re-plan"),
    marks("faults", "new fault"),
    band(PLOT.top + tall, ["demand"], (rate) => bitRate(rate * status.flow_unit)),
    band(bottom, ["cost", "lower_bound"], number),
    ticks,
  );
}
