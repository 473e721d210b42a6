// The map: links by use, nodes by the functions they run, and the chosen demand's routes.

const USE_STEPS = [[0.005, "idle"], [0.5, "< 50%"], [0.8, "< 80%"], [0.99, "< 99%"], [Infinity, "full"]];
const MOST_STRETCH = 1.7; // of one axis against the other, to fill the frame
const MOST_LABELLED = 600;
const camera = { zoom: 1, x: 0, y: 0 };
const known = { pairs: new Map(), key: "", points: new Map() };

const useOf = ({ load, capacity }) => (capacity > 0 ? load / capacity : load > 0 ? 1 : 0);
const useClass = (use) => `use${USE_STEPS.findIndex(([below]) => use < below)}`;
const routeClass = (index) => `route${index % 6}`;
const pairKey = (one, other) => JSON.stringify([one, other].sort());
const linkName = (link) => `${link.from} → ${link.to}${link.lane ? ` (lane ${link.lane})` : ""}`;

// A function keeps its colour for as long as the page is open.
const functionOrder = new Map();
function functionClass(name) {
  if (!functionOrder.has(name)) functionOrder.set(name, functionOrder.size);
  return `function${functionOrder.get(name) % 8}`;
}

function drawMap({ topology, placement }, demand) {
  const { nodes, links } = topology;
  const functions = [...new Set(placement.map((vnf) => vnf.function))].sort(compareNames);
  drawLegend(functions); // first, because the map gets the height that it leaves
  const { width, height } = byId("map").getBoundingClientRect();
  if (!nodes.length || !width) return show("map");
  const scale = clamp((Math.sqrt((width * height) / nodes.length) * camera.zoom) / 170, 0.25, 1);
  const spots = project(topology, width, height, scale);
  const vnfs = groupBy(placement, (vnf) => vnf.node);
  const cables = groupBy(links, (link) => pairKey(link.from, link.to));
  const lanes = (one, other) => 1 + Math.max(0, ...(cables.get(pairKey(one, other)) || []).map((link) => link.lane));
  // The topology and the demands are separate answers, so a switch may have come or gone between them.
  const routes = (demand ? demand.routes : []).filter((route) => route.path.every((name) => spots.has(name)));
  const drawn = links.filter((link) => spots.has(link.from) && spots.has(link.to));
  const strokes = routeStrokes(routes, spots, scale);
  const segments = drawn.map((link) => ({ from: spots.get(link.from), to: spots.get(link.to), weight: 1 }));
  const frame = { x: width / 2, y: height / 2, halfWidth: width / 2, halfHeight: height / 2 };
  const visible = nodes.filter(({ name }) => overlap({ ...spots.get(name), halfWidth: 1, halfHeight: 1 }, frame));
  const labels = visible
    .map((node) => labelOf(node, spots.get(node.name), routes, demand))
    .filter((label) => label.needed || visible.length <= MOST_LABELLED);
  show(
    "map",
    svg("g", routes.length ? { class: "faded" } : {},
      drawn.map((link) => drawLink(link, spots, lanes(link.from, link.to), cables, scale))),
    svg("g", {}, strokes.map(drawStroke), strokes.map(drawArrow)),
    svg("g", {}, nodes.map((node) => drawNode(node, spots.get(node.name), vnfs.get(node.name) || []))),
    svg("g", {}, placeLabels(labels, [...segments, ...strokes], frame).map(drawLabel)),
  );
}

function project({ nodes, links }, width, height, scale) {
  // Links are remembered, so that the map holds still when one fails.
  for (const link of links) known.pairs.set(pairKey(link.from, link.to), [link.from, link.to]);
  const key = JSON.stringify([known.pairs.size, nodes.map((node) => [node.name, node.position])]);
  if (key !== known.key) Object.assign(known, { key, points: layOut(nodes, [...known.pairs.values()]) });
  const box = bounds([...known.points.values()]);
  const across = (width - 50 - 70 * scale) / (box.width || 1), down = (height - 36 - 56 * scale) / (box.height || 1);
  const scaleX = Math.min(across, down * MOST_STRETCH), scaleY = Math.min(down, across * MOST_STRETCH);
  return new Map(nodes.map((node) => {
    const { x, y } = known.points.get(node.name);
    return [node.name, {
      x: width / 2 + camera.zoom * (camera.x + (x - box.left - box.width / 2) * scaleX),
      y: height / 2 + camera.zoom * (camera.y + (y - box.top - box.height / 2) * scaleY),
      radius: node.capacity > 0 ? 22 * scale : 3 + 5 * scale,
    }];
  }));
}

// Returns the line between two spots, moved to its right.
function shifted(from, to, by) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const dx = (-(to.y - from.y) / length) * by, dy = ((to.x - from.x) / length) * by;
  return { from: { x: from.x + dx, y: from.y + dy }, to: { x: to.x + dx, y: to.y + dy } };
}

const along = ({ from, to }, share) => ({ x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share });
const pathOf = (from, to) => `M${from.x} ${from.y}L${to.x} ${to.y}`;
const priceNote = ({ price }) => (price > 0 ? `\nAnother unit would save ${number(price)}` : "");
const loadNote = (one) => `${number(one.load)} of ${number(one.capacity)} units, ${percent(useOf(one))}`;

// Each direction takes the half of its cable that it leaves by, as on a network weather map.
function drawLink(link, spots, lanes, cables, scale) {
  const offset = (link.lane - (lanes - 1) / 2) * 10 * scale * (link.from < link.to ? 1 : -1);
  const line = shifted(spots.get(link.from), spots.get(link.to), offset);
  const twoWay = cables.get(pairKey(link.from, link.to)).some((other) => other.lane === link.lane && other.to === link.from);
  const use = useOf(link);
  return svg("path", {
    class: `link ${link.up ? useClass(use) : "down"}`,
    d: pathOf(line.from, along(line, twoWay ? 0.5 : 1)),
    "stroke-width": 1 + scale * (1 + 6 * Math.sqrt(Math.min(use, 1))),
  }, svg("title", {}, `${linkName(link)}\n${link.up ? loadNote(link) + priceNote(link) : "down"}`));
}

// Routes keep to the right of a link, side by side, so that one that turns back shows both ways.
function routeStrokes(routes, spots, scale) {
  const used = new Map();
  return routes.flatMap((route, index) => route.path.slice(1).map((name, hop) => {
    const width = 2 + (1 + 3 * scale) * Math.max(route.planned, route.installed);
    const key = JSON.stringify([route.path[hop], name]);
    const edge = used.get(key) || 1;
    used.set(key, edge + width + 1.5);
    const line = shifted(spots.get(route.path[hop]), spots.get(name), edge + width / 2);
    return { ...line, width, index, weight: 4 };
  }));
}

const drawStroke = ({ from, to, width, index }) =>
  svg("path", { class: `route ${routeClass(index)}`, d: pathOf(from, to), "stroke-width": width });

function drawArrow(stroke) {
  const { x, y } = along(stroke, 0.42 + 0.16 * (stroke.index % 3));
  const degrees = (Math.atan2(stroke.to.y - stroke.from.y, stroke.to.x - stroke.from.x) * 180) / Math.PI;
  const size = 3.5 + stroke.width * 0.7;
  return svg("path", {
    class: `arrow ${routeClass(stroke.index)}`,
    d: `M${size} 0L${-size} ${size}V${-size}z`,
    transform: `translate(${x} ${y}) rotate(${degrees})`,
  });
}

// A node with compute is a ring, which its functions fill in proportion to their load.
function drawNode(node, { x, y, radius }, vnfs) {
  const lines = [node.name, node.up ? "" : "not connected", node.capacity > 0 ? loadNote(node) : "no compute"];
  lines.push(...vnfs.map((vnf) => `${vnf.function}: ${number(vnf.load)} (${vnf.state})`));
  const ring = { r: radius * 0.78, "stroke-width": radius * 0.32, pathLength: 100, transform: "rotate(-90)" };
  let filled = 0;
  const arcs = [...vnfs].sort((one, other) => compareNames(one.function, other.function)).map((vnf) => {
    const length = Math.max(2, (100 * vnf.load) / (Math.max(node.capacity, node.load) || 1));
    const dashes = { "stroke-dasharray": `${length} 200`, "stroke-dashoffset": -filled };
    filled += length;
    return svg("circle", { ...ring, ...dashes, class: `ring ${functionClass(vnf.function)}` });
  });
  const shape = node.capacity > 0
    ? [svg("circle", { class: "disc", r: radius }), svg("circle", { r: ring.r, "stroke-width": ring["stroke-width"], class: "ring" }), arcs]
    : svg("circle", { class: "switch", r: radius });
  return svg("g", { class: node.up ? "node" : "node down", transform: `translate(${x} ${y})` },
    svg("title", {}, lines.filter(Boolean).join("\n") + priceNote(node)),
    shape,
    radius > 19 && node.load > 0 && svg("text", { class: "fill", y: 3.5 }, percent(useOf(node)).replace("100%", "full")));
}

function labelOf(node, spot, routes, demand) {
  const needed = routes.some((route) => route.path.includes(node.name));
  const lines = [[shortened(node.name), needed ? "on-route" : ""]];
  routes.forEach((route, index) => {
    const here = demand.chain.filter((_, stage) => route.path[route.processing[stage]] === node.name);
    if (here.length) lines.push([shortened(here.join(", ")), `runs ${routeClass(index)}`]);
  });
  return { spot, lines, needed, classes: node.up ? "" : "down" };
}

function drawLegend(functions) {
  show(
    "legend",
    quiet("Link use, leaving each end"),
    USE_STEPS.map(([, text], index) => html("span", {}, swatch(`line use${index}`), text)),
    functions.length > 0 && quiet("Compute"),
    functions.map((name) => html("span", {}, swatch(functionClass(name)), shortened(name))),
  );
}

function watchMap(redraw) {
  const map = byId("map");
  let waiting = false;
  const move = (change) => {
    Object.assign(camera, change);
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      redraw();
    });
  };
  const zoom = (factor) => move({ zoom: clamp(camera.zoom * factor, 1, 40) });
  byId("zoom-in").onclick = () => zoom(1.5);
  byId("zoom-out").onclick = () => zoom(1 / 1.5);
  byId("zoom-fit").onclick = () => move({ zoom: 1, x: 0, y: 0 });
  map.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return; // the plain wheel scrolls the page
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15);
  }, { passive: false });
  map.onpointerdown = (event) => map.setPointerCapture(event.pointerId);
  map.onpointermove = (event) => {
    if (!map.hasPointerCapture(event.pointerId)) return;
    move({ x: camera.x + event.movementX / camera.zoom, y: camera.y + event.movementY / camera.zoom });
  };
  new ResizeObserver(() => move({})).observe(map);
}
