// Holds what is shown. A report has its documents built in; the controller's page asks the API for them.

const POLL_MILLISECONDS = 1000;
const KEPT_EVENTS = 500;

let view = JSON.parse(byId("view").textContent);
const live = view === null;
let events = [];
let chosen = null; // a demand's key
let refusal = "";
let wake = () => {};
let searchChanged = false;

function draw() {
  if (!view) return;
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const matches = (one) => words.every((word) => `${one.from} ${one.to} ${one.service ?? ""}`.toLowerCase().includes(word));
  if (!document.body.classList.contains("stale")) drawHeader(view, live);
  drawAlerts(view.status, refusal);
  drawFigures(view);
  drawDemands(view, view.demands.filter(matches), chosen, byId("plain").checked, live);
  drawRoutes(view, chosenDemand(), live);
  drawMap(view, chosenDemand());
  drawPlacement(view, live);
  drawUpgrades(view);
  drawConvergence(view);
  if (!live) return;
  drawHistory(view);
  drawDrops(view.status);
  drawEvents(events);
}

const chosenDemand = (demands = view.demands) => chosen && demands.find((demand) => demandKey(demand) === chosen);

async function ask(route, query = {}, method = "GET") {
  // Not relative to the page, whose address may hold the token; fetch refuses such an address.
  const url = new URL(`api/v1/${route}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const response = await fetch(url, { method, signal: AbortSignal.timeout(60000) });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function refresh() {
  // The last event is asked for again: if it is not the same, this is a new controller.
  const last = events[events.length - 1];
  const [status, topology, placement, demands, history, recent] = await Promise.all([
    ask("status"),
    ask("topology"),
    ask("placement"),
    ask("demands", { search: byId("search").value, limit: MOST_ROWS + 1 }),
    ask("history"),
    ask("events", { after: last ? last.number - 1 : 0 }),
  ]);
  events = recent[0]?.time === last?.time ? [...events, ...recent.slice(1)].slice(-KEPT_EVENTS) : await ask("events");
  if (chosen && !chosenDemand(demands)) {
    const [service, from, to] = JSON.parse(chosen);
    demands.push(...(await ask("demands", { service: service ?? "", from, to })));
  }
  view = { status, topology, placement, demands, history };
}

async function poll() {
  for (;;) {
    const started = performance.now();
    searchChanged = false;
    if (!document.hidden) {
      const answered = await refresh().then(() => true, () => false);
      document.body.classList.toggle("stale", !answered);
      if (answered) draw();
      else drawState("The controller is not answering", "bad");
    }
    // A large network takes longer to describe, and is asked less often.
    const pause = searchChanged ? 0 : clamp(4 * (performance.now() - started), POLL_MILLISECONDS, 10 * POLL_MILLISECONDS);
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, pause);
    });
  }
}

async function command(route) {
  refusal = await ask(route, {}, "POST").then(() => "", (error) => error.message);
  draw();
  wake();
}

function choose(event) {
  const row = event.target.closest("[data-demand]");
  if (!row || (event.type === "keydown" && !["Enter", " "].includes(event.key))) return;
  event.preventDefault();
  chosen = row.dataset.demand === chosen ? null : row.dataset.demand;
  draw();
}

document.body.classList.toggle("report", !live);
byId("demands").onclick = byId("demands").onkeydown = choose;
byId("plain").onchange = draw;
byId("search").oninput = () => {
  searchChanged = true;
  draw();
  wake();
};
byId("replan").onclick = () => command("replan");
byId("reload").onclick = () => command("reload");
document.onvisibilitychange = () => wake();
watchMap(() => view && drawMap(view, chosenDemand()));
if (live) poll();
else draw();
