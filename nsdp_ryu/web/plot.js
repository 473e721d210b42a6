// The last minutes: demand above, cost and its bound below, with re-plans and faults marked through both.

const PLOT = { left: 72, right: 12, top: 10, bottom: 20, between: 16 };
const SHORTEST_SPAN = 60; // seconds

function drawHistory({ status, history }) {
  const { width, height } = byId("plot").getBoundingClientRect();
  if (!width || history.length < 2) return show("plot");
  const end = history[history.length - 1].time;
  const span = Math.max(SHORTEST_SPAN, end - history[0].time);
  const right = width - PLOT.right, bottom = height - PLOT.bottom;
  const x = (time) => right - ((end - time) / span) * (right - PLOT.left);
  const tall = (bottom - PLOT.top - PLOT.between) / 2;

  // Each band has a scale of its own, from 0 to its highest value.
  function band(floor, keys, format) {
    const most = Math.max(...history.flatMap((sample) => keys.map((key) => sample[key] ?? 0)));
    const y = (value) => floor - (most ? (value / most) * tall : 0);
    const line = (key) => history.filter((sample) => sample[key] !== null)
      .map((sample) => `${x(sample.time).toFixed(1)},${y(sample[key]).toFixed(1)}`).join(" ");
    return [
      (most ? [0, most] : [0]).map((value) => [
        svg("path", { class: "grid", d: `M${PLOT.left} ${y(value)}H${right}` }),
        svg("text", { class: "scale", x: PLOT.left - 6, y: y(value) + 4 }, value ? format(value) : "0"),
      ]),
      keys.map((key) => svg("polyline", { class: `series ${key}`, points: line(key) })),
    ];
  }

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
