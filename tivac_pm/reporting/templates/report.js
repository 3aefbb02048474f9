"use strict";
const element = (id) => document.getElementById(id);
const { covariates, time, timeTicks } = JSON.parse(element("curves").textContent);
const scale = (a, b, from, to) => (value) => from + ((value - a) / (b - a)) * (to - from);
const [left, right, bottom, ceiling] = [62, 456, 236, 10];
const x = scale(time[0], time.at(-1), left + 8, right - 8);
let y;
const points = (values, ends = []) => values.map((value, i) => `${x(time[i])},${y(value)}`).slice(...ends);
const chosen = () => covariates[element("covariate").selectedIndex];

function mark(layer, tag, attributes, text = "") {
  const node = document.createElementNS(element(layer).namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  element(layer).append(node);
}

function draw() {
  const { stops, isAmount, others } = chosen();
  const stop = stops[isAmount ? element("value").valueAsNumber : element("category").selectedIndex];
  const [rho, lower = [], upper = []] = stop.curves;
  element("curve").setAttribute("points", points(rho).join(" "));
  element("curve").classList.toggle("thin", stop.waves.length > 0);
  const outlines = stop.spanned.map((ends) => [...points(lower, ends), ...points(upper, ends).reverse()]);
  const drawn = outlines.filter((outline) => outline.length);
  element("band").setAttribute("d", drawn.map((outline) => `M${outline.join(" ")}Z`).join(""));
  element("support").replaceChildren();
  for (const [start, end] of stop.gaps) {
    const size = { width: x(end) - x(start), height: bottom - ceiling };
    mark("support", "rect", { x: x(start), y: ceiling, ...size });
  }
  for (const [wave, value, low = value, high = value] of stop.waves) {
    mark("support", "line", { x1: x(wave), x2: x(wave), y1: y(low), y2: y(high) });
    mark("support", "circle", { cx: x(wave), cy: y(value), r: 4 });
  }
  element("gaps").hidden = !stop.gaps.length;
  element("waves").hidden = !stop.waves.length;
  element("setting").textContent = stop.label;
  element("value").setAttribute("aria-valuetext", stop.label);
  element("others").textContent = others;
}

function choose() {
  const { rhoTicks, stops, start, isAmount } = chosen();
  y = scale(rhoTicks[0][0], rhoTicks.at(-1)[0], bottom, ceiling);
  element("ticks").replaceChildren();
  for (const [value, text] of rhoTicks) {
    mark("ticks", "line", { x1: left, x2: right, y1: y(value), y2: y(value) });
    mark("ticks", "text", { x: left - 6, y: y(value), dy: "0.35em", "text-anchor": "end" }, text);
  }
  for (const [value, text] of timeTicks) {
    mark("ticks", "text", { x: x(value), y: bottom + 18, "text-anchor": "middle" }, text);
  }
  element("value").parentElement.hidden = !isAmount;
  element("value").max = stops.length - 1;
  element("value").value = start;
  element("category").parentElement.hidden = isAmount;
  element("category").replaceChildren(...stops.map((stop) => new Option(stop.value)));
  element("category").selectedIndex = start;
  draw();
}

const frame = { x: left, y: ceiling, width: right - left, height: bottom - ceiling };
for (const [name, value] of Object.entries(frame)) element("frame").setAttribute(name, value);
element("covariate").append(...covariates.map((covariate) => new Option(covariate.name)));
element("covariate").addEventListener("change", choose);
element("category").addEventListener("change", draw);
element("value").addEventListener("input", draw);
element("explorer").hidden = false;
choose();
