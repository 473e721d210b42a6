// Everything around the map.

const MOST_ROWS = 200;
const MOST_ALERTS = 20;
const MOST_EVENTS = 40;
const RECENT_SECONDS = 10; // drops stand out for this long

const demandKey = (demand) => JSON.stringify([demand.service, demand.from, demand.to]);
const serviceName = (demand) => demand.service ?? "plain traffic";
const routeLetter = (index) => (index < 26 ? String.fromCharCode(65 + index) : index + 1);

function drawHeader({ status }, live) {
  const trouble = status.faults.length || status.dropped.length || status.plan?.status === "partial";
  let state = status.settled ? ["Settled", "good"] : ["Updating", "warn"];
  if (!live) state = ["Plan", "good"];
  if (trouble) state = [live ? "Needs attention" : "Partial plan", "bad"];
  else if (!status.ready) state = ["Starting", "warn"];
  else if (!status.switches) state = ["Waiting for switches", "warn"];
  drawState(...state);
  const counts = [counted(status.switches, "switch", "switches"), counted(status.links, "link")];
  if (live) counts.push(counted(status.hosts, "host"));
  counts.push(counted(status.vnfs, "VNF"));
  if (live) counts.push(counted(status.replans, "re-plan"));
  show("counts", counts.join(" · "));
}

function drawState(text, tone) {
  show("state", html("span", { class: tone }, text));
}

function drawAlerts(status, refusal) {
  const alerts = [
    ...(refusal && !status.faults.some((text) => text.includes(refusal)) ? [["Refused", refusal]] : []),
    ...status.faults.map((text) => ["Fault", text]),
    ...status.bottlenecks.map((text) => ["Bottleneck", text]),
    ...status.dropped.map((one) => ["Dropped", `${serviceName(one)} from ${one.from} to ${one.to}: ${one.reason}`]),
    ...status.warnings.map((text) => ["Warning", text]),
  ];
  show(
    "alerts",
    alerts.slice(0, MOST_ALERTS).map(([kind, text]) => html("li", {}, html("b", { class: kind === "Warning" ? "warn" : "bad" }, `${kind}: `), text)),
    alerts.length > MOST_ALERTS && html("li", {}, `and ${number(alerts.length - MOST_ALERTS)} more`),
  );
}

function drawFigures({ status: { plan }, topology }) {
  const figure = (id, title, value, note) => html("div", { id }, quiet(title), html("b", {}, value), quiet(note));
  if (!plan) return show("figures", figure("cost", "Cost", "–", "the solver is starting"));
  const busiest = topology.links.length ? best(topology.links, useOf) : null;
  const seconds = plan.solve_seconds;
  const time = seconds < 1 ? `${number(Number((1000 * seconds).toFixed(1)))} ms` : `${number(seconds)} s`;
  const money = (value) => (value >= 100 && value < 1000 ? value.toFixed(1) : number(value));
  const outcome = ({ served, cost }) => `${percent(served, 1)} served at a cost of ${money(cost)}`;
  show(
    "figures",
    figure("cost", "Cost", money(plan.cost), plan.stages.length
      ? [`solved by ${plan.method} in ${time}`, ...[plan.origin, ...plan.notes].filter(Boolean).flatMap((line) => [html("br"), line])]
      : "nothing to route"),
    figure("gap", "Proven gap", percent(plan.gap, 2), `no plan costs less than ${money(plan.lower_bound)}`),
    figure("saving", "Against a careful operator", advantage(plan), plan.baseline.cost === null
      ? plan.baseline.reason
      : [`Plan: ${outcome(plan)}`, html("br"), `Operator: ${outcome(plan.baseline)}`]),
    figure("busiest", "Busiest link", busiest?.load ? percent(useOf(busiest)) : "–",
      busiest?.load ? linkName(busiest) : "no traffic"),
  );
}

// The baseline puts each demand in turn on its cheapest chain that has room. Costs compare only if both serve as much.
function advantage({ served, baseline }) {
  if (baseline.saving !== null) return `${percent(Math.abs(baseline.saving), 1)} ${baseline.saving < 0 ? "dearer" : "saved"}`;
  if (baseline.served === null || !baseline.cost && served === baseline.served) return "–";
  return `${percent(Math.abs(served - baseline.served), 1)} ${served > baseline.served ? "more" : "less"} served`;
}

function drawDemands({ status }, matching, chosen, withPlain, live) {
  const listed = matching.filter((demand) => withPlain || demand.service !== null || demand.dropped);
  // Measured rates jitter, so the rows are in order of name and stay under the pointer.
  const rank = (demand) => (demand.dropped ? 0 : demand.service === null ? 2 : 1);
  const rows = listed.slice(0, MOST_ROWS)
    .sort((one, other) => rank(one) - rank(other) || compareNames(demandKey(one), demandKey(other)))
    .map((demand) => html("tr", { "data-demand": demandKey(demand), tabindex: 0, "aria-current": demandKey(demand) === chosen },
      cell(`${demand.from} → ${demand.to}`),
      cell(demand.service ?? quiet("plain")),
      numberCell(bitRate(demand.rate * status.flow_unit)),
      numberCell(demand.dropped ? html("span", { class: "bad" }, "dropped") : demand.routes.length)));
  let none = live ? "No traffic yet. A demand appears with its first packet." : "The scenario has no demands.";
  if (matching.length) none = "Only plain traffic, which matches no service.";
  else if (status.demands) none = "No demand matches.";
  show(
    "demands",
    rows.length ? table(["From → to", "Service", ">Rate", ">Routes"], rows) : remark(none),
    listed.length > MOST_ROWS && remark(`These are the ${MOST_ROWS} fastest. Search to find others.`),
  );
}

function drawRoutes({ status }, demand, live) {
  if (!demand) return show("routes", remark("Choose a demand to see its routes and their shares."));
  const shares = live ? ["planned", "installed", "measured"] : ["planned", "installed"];
  const delayed = demand.routes.some((route) => route.delay);
  const late = (route) => demand.max_delay && route.delay > demand.max_delay * (1 + 1e-9);
  const row = (route, index) => html("tr", {},
    cell(html("span", { class: `letter ${routeClass(index)}` }, routeLetter(index))),
    cell(route.path.map((name, hop) => {
      const here = demand.chain.filter((_, stage) => route.processing[stage] === hop);
      return [hop > 0 && quiet(" › "), here.length ? [html("b", {}, name), quiet(` (${here.join(", ")})`)] : name];
    })),
    delayed && numberCell(html("span", { class: late(route) ? "bad" : "" }, `${number(route.delay)} ms`)),
    shares.map((key) => numberCell(route[key] === null ? "–" : percent(route[key], 1), bar(route[key], routeClass(index)))));
  const rates = [bitRate(demand.rate * status.flow_unit)];
  if (demand.reply_rate) rates.push(`replies ${bitRate(demand.reply_rate * status.flow_unit)}`);
  if (demand.max_delay) rates.push(`at most ${number(demand.max_delay)} ms`);
  show(
    "routes",
    html("h2", {}, `${demand.from} → ${demand.to}`, quiet(` · ${serviceName(demand)} · ${rates.join(", ")}`)),
    demand.dropped && html("p", { class: "bad" }, `Dropped: ${demand.dropped}`),
    demand.unserved > 0 && html("p", { class: "bad" }, `${bitRate(demand.unserved * status.flow_unit)} of it is unserved.`),
    demand.routes.length > 0 &&
      table(["", "Route", ...(delayed ? [">Delay"] : []), ...shares.map((key) => `>${key[0].toUpperCase()}${key.slice(1)}`)], demand.routes.map(row)),
  );
}

function drawPlacement({ placement }, live) {
  const rows = [...placement].sort((one, other) => other.planned_load - one.planned_load).slice(0, MOST_ROWS)
    .sort((one, other) => compareNames(one.node, other.node) || compareNames(one.function, other.function))
    .map((vnf) => html("tr", {},
      cell(vnf.node),
      cell(swatch(functionClass(vnf.function)), vnf.function,
        live && vnfCondition(vnf)),
      [vnf.units, vnf.planned_load, ...(live ? [vnf.load] : [])].map((units) => numberCell(number(units)))));
  show(
    "placement",
    rows.length ? table(["Node", "Function", ">Units", ">Planned", ...(live ? [">Measured"] : [])], rows) : remark("No VNF is needed."),
    placement.length > MOST_ROWS && remark(`These are the ${MOST_ROWS} busiest of ${number(placement.length)}.`),
  );
}

function vnfCondition({ state, health, draining }) {
  if (health === "hung") return html("span", { class: "bad" }, " hung");
  if (state !== "ready") return html("span", { class: state === "failed" ? "bad" : "warn" }, ` ${state}`);
  if (draining) {
    const kept = draining.connections ? counted(draining.connections, "connection") : "its last traffic";
    return html("span", { class: "warn", title: draining.reason }, ` draining ${kept}`);
  }
  return health === "healthy" && html("span", { class: "good", title: "It passes the controller's probes" }, " healthy");
}

function drawDrops({ drops }) {
  const rows = [...groupBy(drops, (drop) => drop.reason).values()].map((same) => {
    const [{ what, advice, examples, harmless, seconds_ago: ago }] = same;
    const nodes = same.map((drop) => drop.node).sort(compareNames);
    const where = nodes.length > 4 ? counted(nodes.length, "switch", "switches") : nodes.join(", ");
    return html("tr", { class: harmless ? "quiet" : ago < RECENT_SECONDS ? "bad" : "", title: nodes.join(", ") },
      numberCell(number(sum(same.map((drop) => drop.packets)))),
      cell(`${what} at ${where}`, examples.length > 0 && ` (${examples.join(", ")})`, quiet(`; ${advice}`)),
      numberCell(quiet(ago < 100 ? `${Math.round(ago)} s ago` : `${number(Math.round(ago / 60))} min ago`)));
  });
  show("drops", rows.length ? html("table", {}, html("tbody", {}, rows)) : remark("No packet has been dropped."));
}

function drawUpgrades({ status: { plan } }) {
  const upgrades = plan ? plan.upgrades : [];
  const rows = upgrades.map((one) => html("tr", {},
    cell("node" in one ? [quiet("compute at "), one.node] : [quiet("link "), linkName(one)]),
    numberCell(`${number(one.load)} of ${number(one.capacity)}`),
    numberCell(number(one.price), bar(one.price / upgrades[0].price, "use2"))));
  show("upgrades", rows.length
    ? table(["Resource", ">Load", ">Saving per unit"], rows)
    : remark("No link or node is full, so no upgrade would save anything."));
}

function drawEvents(events) {
  // One re-plan brings dozens of instructions, which would push its reason out of sight.
  const runs = [];
  for (const event of [...events].reverse()) {
    const last = runs[runs.length - 1];
    if (last && last[0].kind === event.kind && ["placement", "link", "switch"].includes(event.kind)) last.push(event);
    else runs.push([event]);
  }
  const tones = { fault: "bad", drop: "bad", warning: "warn" };
  const rows = runs.slice(0, MOST_EVENTS).map(([event, ...earlier]) => html("tr", { class: tones[event.kind] || event.kind },
    cell(quiet(clockTime(event.time))),
    cell(event.kind === "replan" ? "re-plan" : event.kind),
    cell(earlier.length
      ? html("details", {}, html("summary", {}, eventText(event), quiet(` and ${earlier.length} more`)),
        earlier.map((one) => html("div", {}, eventText(one))))
      : eventText(event))));
  show("events", rows.length ? html("table", {}, html("tbody", {}, rows)) : remark("Nothing has happened yet."));
}

function eventText({ kind, text }) {
  if (kind !== "placement" || text[0] !== "{") return text;
  const instruction = JSON.parse(text);
  const size = instruction.action === "stop" ? "" : `, ${counted(instruction.units, "unit")}`;
  return `${instruction.action} ${instruction.function} at ${instruction.node}${size}`;
}
