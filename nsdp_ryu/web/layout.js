// Where nodes are drawn: at their `position`, or else so that distance on the map follows distance in hops.
// Nothing here is random, so a network always looks the same.

const GOLDEN_ANGLE = 2.399963;

function layOut(nodes, pairs) {
  const placed = nodes.map((node) => node.position && { x: node.position[0], y: -node.position[1] });
  const points = placed.every(Boolean) ? placed : byHops(nodes, pairs, placed);
  separate(points);
  return new Map(nodes.map((node, index) => [node.name, points[index]]));
}

function byHops(nodes, pairs, pinned) {
  const hops = hopCounts(nodes, pairs);
  const anchors = [...pinned.keys()].filter((index) => pinned[index]);
  const hop = hopLength(anchors, pinned, hops);
  const points = anchors.length > 1 ? nearAnchors(anchors, pinned, hops, hop) : byFarNodes(hops);
  const free = [...points.keys()].filter((index) => anchors.length < 2 || !pinned[index]);
  // Stress majorisation: each node moves to the weighted mean of where the others would have it.
  for (let round = clamp(Math.round(2e7 / points.length ** 2), 1, 300); round > 0; round--) {
    for (const index of free) {
      const point = points[index];
      let x = 0, y = 0, weights = 0;
      points.forEach((other, at) => {
        if (at === index) return;
        const dx = point.x - other.x, dy = point.y - other.y, count = hops[index][at];
        const stretch = (hop * count) / (Math.sqrt(dx * dx + dy * dy) || hop);
        const weight = 1 / (count * count);
        x += weight * (other.x + dx * stretch);
        y += weight * (other.y + dy * stretch);
        weights += weight;
      });
      if (weights) points[index] = { x: x / weights, y: y / weights };
    }
  }
  return anchors.length > 1 ? points : layFlat(points);
}

// Nodes that cannot reach each other count as a little further apart than any that can.
function hopCounts(nodes, pairs) {
  const index = new Map(nodes.map((node, at) => [node.name, at]));
  const neighbours = nodes.map(() => []);
  for (const [one, other] of pairs.map((pair) => pair.map((name) => index.get(name)))) {
    if (one === undefined || other === undefined) continue;
    neighbours[one].push(other);
    neighbours[other].push(one);
  }
  let longest = 0;
  const rows = nodes.map((_, start) => {
    const row = new Int16Array(nodes.length).fill(-1);
    const queue = [start];
    row[start] = 0;
    for (const here of queue) {
      longest = Math.max(longest, row[here]);
      for (const next of neighbours[here]) {
        if (row[next] >= 0) continue;
        row[next] = row[here] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  return rows.map((row) => row.map((count) => (count < 0 ? longest + 1 : count)));
}

function hopLength(anchors, pinned, hops) {
  let length = 0, count = 0;
  for (const one of anchors.slice(0, 50)) {
    for (const other of anchors) {
      length += Math.hypot(pinned[one].x - pinned[other].x, pinned[one].y - pinned[other].y);
      count += hops[one][other];
    }
  }
  return length / count || 1;
}

const nudged = ({ x, y }, turn, by) => ({
  x: x + by * Math.cos(turn * GOLDEN_ANGLE),
  y: y + by * Math.sin(turn * GOLDEN_ANGLE),
});
const best = (items, score) => items.reduce((one, other) => (score(other) > score(one) ? other : one));

function nearAnchors(anchors, pinned, hops, hop) {
  return hops.map((row, index) => pinned[index] || nudged(pinned[best(anchors, (at) => -row[at])], index, hop / 2));
}

// A first guess with few crossings: one axis between two far nodes, and one between two far from those.
function byFarNodes(hops) {
  const all = [...hops.keys()];
  const east = best(all, (at) => hops[0][at]);
  const west = best(all, (at) => hops[east][at]);
  const north = best(all, (at) => Math.min(hops[east][at], hops[west][at]));
  const south = best(all, (at) => hops[north][at] + Math.min(hops[east][at], hops[west][at]));
  return hops.map((row, at) => nudged({ x: (row[west] - row[east]) / 2, y: (row[north] - row[south]) / 2 }, at, 0.1));
}

// Turns the long axis horizontal, as screens are, with the first node towards the top left.
function layFlat(points) {
  const mean = (value) => sum(points.map(value)) / points.length;
  const centre = { x: mean((point) => point.x), y: mean((point) => point.y) };
  const moment = (one, other) => mean((point) => (point[one] - centre[one]) * (point[other] - centre[other]));
  const angle = Math.atan2(2 * moment("x", "y"), moment("x", "x") - moment("y", "y")) / 2;
  const turned = points.map(({ x, y }) => ({
    x: (x - centre.x) * Math.cos(angle) + (y - centre.y) * Math.sin(angle),
    y: (y - centre.y) * Math.cos(angle) - (x - centre.x) * Math.sin(angle),
  }));
  const [first] = turned;
  return turned.map(({ x, y }) => ({ x: first.x > 0 ? -x : x, y: first.y > 0 ? -y : y }));
}

function bounds(points) {
  const xs = points.map((point) => point.x), ys = points.map((point) => point.y);
  const left = Math.min(...xs), top = Math.min(...ys);
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

// Real topologies put several routers in one city. Those are pushed apart just enough to be told apart.
function separate(points) {
  const { width, height } = bounds(points);
  const least = (3 * (Math.max(width, height) || 1)) / Math.max(points.length, 50);
  points.forEach((point, index) => Object.assign(point, nudged(point, index, least / 1e4)));
  for (let round = clamp(Math.round(1e7 / points.length ** 2), 1, 40); round > 0; round--) {
    points.forEach((one, index) => {
      for (let at = 0; at < index; at++) {
        const other = points[at], dx = one.x - other.x, dy = one.y - other.y;
        const push = (least / Math.sqrt(dx * dx + dy * dy) - 1) / 2;
        if (!(push > 0 && push < Infinity)) continue;
        one.x += dx * push;
        one.y += dy * push;
        other.x -= dx * push;
        other.y -= dy * push;
      }
    });
  }
}
