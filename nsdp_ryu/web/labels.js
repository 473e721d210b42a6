// Puts each node's name where it covers least. Where there is no room it is left out until the user zooms in.

const LINE_HEIGHT = 13;
const LONGEST_LABEL = 24;
const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
const ruler = document.createElement("canvas").getContext("2d");

const shortened = (text) => (text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL - 1)}…` : text);
const shared = (one, other, apart) => clamp(one + other - Math.abs(apart), 0, 2 * Math.min(one, other));
const overlap = (one, other) =>
  shared(one.halfWidth, other.halfWidth, one.x - other.x) * shared(one.halfHeight, other.halfHeight, one.y - other.y);

// Each label has the `spot` of its node, `lines` of [text, class], and is `needed` or not.
function placeLabels(labels, segments, frame) {
  const taken = labels.map(({ spot }) => ({ ...spot, halfWidth: spot.radius, halfHeight: spot.radius }));
  const family = getComputedStyle(document.body).fontFamily;
  const placed = [];
  for (const label of [...labels].sort((one, other) => other.needed - one.needed)) {
    ruler.font = `${label.needed ? "bold" : ""} 12px ${family}`;
    const halfWidth = Math.max(...label.lines.map(([text]) => ruler.measureText(text).width)) / 2 + 2;
    const halfHeight = (label.lines.length * LINE_HEIGHT) / 2;
    const options = SIDES.map(([across, down], order) => {
      const gap = (label.spot.radius + 3) * (across && down ? 0.75 : 1);
      const x = label.spot.x + across * (gap + halfWidth), y = label.spot.y + down * (gap + halfHeight);
      const box = { x, y, halfWidth, halfHeight };
      const covered = sum(taken.map((other) => overlap(box, other))) + 4 * halfWidth * halfHeight - overlap(box, frame);
      const crossed = sum(segments.filter((segment) => crosses(segment, box)).map((segment) => segment.weight));
      return { ...box, covered, penalty: 3 * covered + 30 * crossed + order };
    });
    const box = best(options, (option) => -option.penalty);
    if (!label.needed && box.covered > halfWidth * halfHeight * 0.3) continue;
    taken.push(box);
    placed.push({ ...label, box });
  }
  return placed;
}

function crosses({ from, to }, box) {
  const dx = (to.x - from.x) / 2, dy = (to.y - from.y) / 2;
  const x = from.x + dx - box.x, y = from.y + dy - box.y;
  if (Math.abs(x) > box.halfWidth + Math.abs(dx) || Math.abs(y) > box.halfHeight + Math.abs(dy)) return false;
  return Math.abs(x * dy - y * dx) <= box.halfWidth * Math.abs(dy) + box.halfHeight * Math.abs(dx);
}

function drawLabel({ box, lines, classes }) {
  const line = ([text, kind], index) =>
    svg("tspan", { x: box.x, y: box.y - box.halfHeight + LINE_HEIGHT * (index + 0.8), class: kind }, text);
  return svg("text", { class: `label ${classes}` }, lines.map(line));
}
