"use strict";
const element = (id) => document.getElementById(id);
const network = JSON.parse(element("network").textContent);
const places = network.places.map(([x, y]) => [240 + 120 * x, 180 - 120 * y]);

function mark(parent, tag, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
  return node;
}

// A link bends to its left, so that the two directions do not hide each other.
function arrow(edge, [x1, y1], [x2, y2], look) {
  const towards = (x, y, [u, v], step) => {
    const length = Math.hypot(u - x, v - y);
    return [x + (step * (u - x)) / length, y + (step * (v - y)) / length];
  };
  const bend = [(x1 + x2) / 2 + 0.12 * (y2 - y1), (y1 + y2) / 2 - 0.12 * (x2 - x1)];
  const size = 8 + look["stroke-width"];
  const [tip, base] = [10, 10 + size].map((step) => towards(x2, y2, bend, step));
  const side = [0.45 * (tip[1] - base[1]), -0.45 * (tip[0] - base[0])];
  const corners = [1, -1].map((sign) => [base[0] + sign * side[0], base[1] + sign * side[1]]);
  mark(edge, "path", { d: `M${x1},${y1} Q${bend} ${base}`, style: "fill: none", ...look });
  mark(edge, "polygon", { points: [tip, ...corners].join(" "), fill: look.stroke });
}

function draw() {
  const layer = network.layers[element("layer").selectedIndex];
  const group = element("group").selectedIndex;
  element("when").disabled = layer.edges[group].length === 1;
  const time = element("when").disabled ? 0 : element("when").valueAsNumber;
  element("edges").replaceChildren();
  layer.edges[group][time].forEach((value, k) => {
    const [a, b] = layer.ends[k];
    const [[x1, y1], [x2, y2]] = [places[a], places[b]];
    const edge = mark(element("edges"), "g", { opacity: layer.faint[group][time][k] ? 0.2 : 1 });
    const look = {
      stroke: network.colours[value > 0 ? 1 : 0],
      "stroke-width": 16 * Math.abs(value),
      "stroke-dasharray": value > 0 ? "none" : "9 4",
    };
    if (a === b) {
      const [cx, cy] = [x1 + 15 * network.places[a][0], y1 - 15 * network.places[a][1]];
      mark(edge, "circle", { cx, cy, r: 14, style: "fill: none", ...look });
    } else if (!layer.directed) mark(edge, "line", { x1, y1, x2, y2, ...look });
    else if (value) arrow(edge, places[a], places[b], look);
    const joint = layer.directed ? " on later " : " with ";
    mark(edge, "title", {}, `${network.nodes[a]}${joint}${network.nodes[b]}: ${value.toFixed(2)}`);
  });
  element("quantity").textContent = layer.quantity;
  element("moment").textContent = network.times[time];
  element("when").setAttribute("aria-valuetext", network.times[time]);
  element("thin").hidden = network.supported[group][time];
}

const room = network.layers.some((layer) => layer.directed) ? 24 : 0;
places.forEach(([x, y], node) => {
  const [across, up] = network.places[node];
  const anchor = Math.abs(across) < 0.2 ? "middle" : across > 0 ? "start" : "end";
  mark(element("nodes"), "circle", { cx: x, cy: y, r: 8, style: "fill: white; stroke: black" });
  const place = { x: x + (14 + room) * across, y: y - (20 + room) * up, dy: "0.35em" };
  mark(element("nodes"), "text", { ...place, "text-anchor": anchor }, network.nodes[node]);
});
element("layer").append(...network.layers.map((layer) => new Option(layer.title)));
element("layer").parentElement.hidden = network.layers.length === 1;
element("group").append(...network.groups.map((name) => new Option(name)));
element("when").max = network.times.length - 1;
element("when").value = 0;
for (const id of ["layer", "group"]) element(id).addEventListener("change", draw);
element("when").addEventListener("input", draw);
element("explorer").hidden = false;
draw();
